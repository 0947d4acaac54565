"""What a column that holds none of our values is about, as far as its heading tells.

These lists only spare questions. A heading that is on none of them is `unknown`, and what stands
under it is asked about.
"""

import re
from functools import lru_cache
from typing import Literal

from app.imports.formats.names import plain, squeezed

Topic = Literal[
    "harmless",  # sex, age, another test
    "identity",  # harmless, but one patient has only one: a site, a date of birth
    "visit",  # harmless, unless its name says that it did not happen
    "label",  # the same, of a name or a method
    "trace",  # what an injection leaves behind: a time, a lot, a volume
    "subject",
    "given",  # yes or no: was the injection given?
    "voided",  # yes or no: was the row struck out?
    "status",
    "result_status",
    "sample_status",  # the same in a wide table, where it says nothing of the row's dose
    "participation",
    "event",  # NONMEM's EVID
    "no_result",  # NONMEM's MDV, Monolix's CENS
    "flag",  # a laboratory's high or low
    "remark",
    "of_dose",
    "of_count",
    "unknown",
]

_ID = r"(?:id|no|nr|num|number|code|name|abbreviation)?"
_SITE = (
    r"(?:study)?(?:site|cent(?:re|er|ro)|zentrum|hospital|clinic|institute"
    rf"|country|pays|pais|land){_ID}"
)
_WHOLE_HEADINGS: dict[Topic, str] = {
    "identity": rf"{_SITE}|(?:study|trial|protocol){_ID}|dob|birthdate|dateofbirth|brthdtc"
    r"|datedenaissance|geburtsdatum|fechadenacimiento",
    "visit": rf"a?(?:study)?(?:visit[ea]?|besuch|event|timepoint|epoch)(?:{_ID}|type|label)"
    r"|redcapeventname|tpt",
    "label": r"name|nom|nombre|method",
    "trace": r"(?:given|administered|injected)(?:by|at)|nurse"
    r"|(?:lot|batch|vial|kit)(?:no|nr|number|id)?"
    r"|(?:inj(?:ection)?|dose|dosing)(?:time|site|volume)"
    r"|time(?:given|administered|of(?:dose|injection))"
    r"|volume(?:ml)?",
    "voided": r"(?:is)?(?:voided|void|deleted|cancell?ed|rejected|enteredinerror)(?:flag|yn)?"
    r"|(?:was)?notgiven|drvfl",
    "result_status": r"(?:result|test|lab|sample|validation)status|stat",
    "participation": r"(?:patient|subject|participant|participation|study|vital|enroll?ment)status"
    r"|disposition|outcome|dsdecod",
    "unknown": r"(?:is)?(?:planned|scheduled|prescribed)(?:flag|yn)?",
    "event": "evid",
    "no_result": "mdv|cens",
    "given": "occur",
    "status": "mood",
    "of_dose": r"adj|dosfrq|dostxt|frequency|addl",
    "of_count": r"spec(?:imen)?|spccnd|tstcnd|reasnd|dtype|population|gate|marker|matrix|material",
    "harmless": r"redcap.*|repeatinst(?:rument|ance)|.*filename|sheetname"
    r"|lab|(?:lab)?testc(?:ode|d)|paramcd|.*creati(?:on|ng)date"
    r"|(?:sample|specimen|tube|obs|observation|lab|row|record|order|encounter|report|form|kit)"
    r"(?:id|no|nr|number)|id|(?:entered|created|modified|updated|reported|verified|signed"
    r"|received|exported)(?:by|on|at)|.*(?:namecustom|parent)"
    # SDTM and ADaM, without the domain's prefix.
    r"|domain|subjid|seq|(?:grp|ref|sp|lnk)id|lnkgrp|test(?:cd)?|s?cat|(?:or|st)nr(?:lo|hi|c)"
    r"|nrind|nam|loinc|blfl|lobxfl|fast|tox(?:gr)?|(?:st|en|visit)?dy|tpt(?:num|ref)|eltm|rftdtc"
    r"|taetord|dosfrm|loc|lat|pos|dur|lloq|uloq|[oa]?mrkstr|resscl|restyp|anmeth"
    r"|presp|base|p?chg|anl\d\dfl",
}
_HARMLESS_WORDS = re.compile(
    r"sexe?|sexo|sesso|gender|geschlecht|geslacht|age|edad|eta|idade|alter|leeftijd|race|ethnic\w*"
    r"|height|heigh|taille|talla|bmi|bsa|initials?|(?:sur|first|last)?name|nom|prenom|nombre|mrn"
    r"|smok\w+|birth|consent|enrol\w*|inclusion|diagnosis|randomi[sz]ation|entry|export|report"
    r"|acquired|analy[sz]ed|received|next|expiry|investigator|nurse|physician|clinician|doctor|operator|technician|user"
    r"|laboratory|labor|instrument|analy[sz]er|cytometer|method|accession|barcode|encounter|row"
    r"|time|heure|hora|uhrzeit|day|week|month|year|cycle|slot|occ|tad|jour|semaine|woche"
    r"|lot|batch|vial|planned|scheduled|prescribed|assigned|target|reference|ref|range|normal|limit"
    r"|lln|uln|viral|virale|viruslast|vl|hiv\d?|vih|rna|cd\d+|ki67|ratio|nadir|lymph\w*|%|pct|percent"
    r"|wbc|rbc|leu[ck]o\w+|neutro\w+|mono\w*|eos\w*|baso\w*|platelets?|plt|hb|hgb|ha?emoglobin\w*"
    r"|alt|ast|crp|creat\w*|egfr|glucose|albumin|bilirubin|temp\w*|pulse|bp|sbp|dbp|fasting"
    r"|s?ae|adverse|n?nrti|pi|insti|hbv|hcv|cmv|i?pred|c?i?wres|eta\d*|se|sd|rse"
)
_FILLER_WORDS = re.compile(
    r"id|no|nr|n|num|number|code|date|dt|d|of|de|du|at|in|per|total|abs|count|cnt|cells?|t|load|log\d*"
    r"|copies|ml|ul|cm|years?|low|high|lower|upper|min|max|baseline|units?|value|result|charge|carga"
    r"|patient|subject|visit|study|dose|injection|sample|collection|events?|any|average|lambda|rho|v\d+"
)
_UNIT_IN_BRACKETS = re.compile(r"[(\[](?:[^)\]]*[/^][^)\]]*|[^)\]%]{0,5})[)\]]")
_MENTIONS: dict[Topic, str] = {
    "remark": r"comm?ent|remar[kq]|(?<![a-z])notes?(?![a-z])|bemerk|opmerk|observaci|reason",
    "of_dose": r"dos[ei]|inje[ck]|administ|drug|medica|treatment|therap|regimen|route"
    r"|(?<![a-z])(?:ar[tv]|haart|arm|group|cohort)(?![a-z])",
    "of_count": r"cd4|ki.?67|specimen|sample",
}


@lru_cache(maxsize=4096)
def topic_of(heading: str) -> Topic:
    key, text = squeezed(heading), plain(heading)
    if text.endswith("_complete") or key == "complete":
        return "harmless"  # REDCap's state of a form, which is often left as it was.
    for topic, pattern in _WHOLE_HEADINGS.items():
        if re.fullmatch(pattern, key):
            return topic
    words = re.findall(r"[^\W\d_]+\d*|%", _UNIT_IN_BRACKETS.sub(" ", text))
    telling = [word for word in words if not _FILLER_WORDS.fullmatch(word)]
    if telling and all(map(_HARMLESS_WORDS.fullmatch, telling)):
        return "harmless"
    return next((topic for topic, part in _MENTIONS.items() if re.search(part, text)), "unknown")


def is_site(heading: str) -> bool:
    return bool(re.fullmatch(_SITE, squeezed(heading)))
