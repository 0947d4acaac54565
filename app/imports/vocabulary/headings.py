"""What a heading tells of its column: its role, or else the topic that it speaks of."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple, cast

from app.imports.options import Role
from app.imports.vocabulary import names
from app.imports.vocabulary.names import Meaning, plain, squeezed
from app.imports.vocabulary.words import negative_in_title
from app.parsing import DateOrder

_SUBJECT = r"subject|subj|patient|pat|pt|participant|ptp|sujet|pa[cz]iente"
_NUMBER = r"(?:id|no|nr|num|number|nummer|numero|code|identifier)"
_DATE = r"(?:date|dat|dt|datum|fecha|data|datetime|timestamp)(?:time)?"
_DOSE = "(?:inj(?:ection)?|dose)"
_HEADINGS: dict[Meaning, str] = {
    Meaning("subject"): rf"(?:{_SUBJECT})(?:en)?{_NUMBER}?|(?:n|{_NUMBER})(?:de|du)?(?:{_SUBJECT})"
    r"|usubjid|pid|castor(?:record|participant)id",
    Meaning("subject", weak=True): r"id|record(?:id)?|individual",
    Meaning(might_be="subject"): rf"(?:study|trial|screen(?:ing)?|rand(?:omi[sz]ation)?|enroll?ment"
    rf"|inclusion|studien?)(?:{_SUBJECT})?{_NUMBER}|pseudonym|ptid|proband\w*",
    Meaning("test"): r"test(?:name)?|analyte?|parameter|param|assay|labtest|measure|dvid|ytype"
    r"|examen?|analyse|prueba|esame|bepaling|untersuchung|lbtest",
    Meaning("test", weak=True): r"testc(?:o?de?)|paramcd|loinc(?:code)?|code|description|type"
    r"|variable|marker",
    Meaning("value"): r"(?:test|lab)?(?:value|result)(?:value)?|a?val|valeur|resultat|wert|dv"
    r"|resultado|risultato|valore?|ergebnis|uitslag|lborres",
    Meaning("day"): r"(?:study)?day|time(?:d|days?|h|hours?)?|ady|tafd",
    Meaning("died"): r"date(?:of)?death|death(?:date|[dy])?|died|deceased|dead|dth(?:fl|dtc)",
    Meaning(
        "withdrawn"
    ): r"date(?:of)?withdrawal|withdrawaldate|withdrew|consentwithdrawn|drop[dy]",
    Meaning("further_dose_date"): rf"{_DOSE}[2-9]date|date(?:of)?{_DOSE}[2-9]",
    Meaning("unit"): r"(?:result|test|value|lab)?(?:units?|uom|unite|einheit|unidade?|unita"
    r"|eenheid)|lborresu",
    Meaning("cd4_unit"): r"cd4(?:count)?(?:units?|u)",
    Meaning("ki67_unit"): r"ki67(?:count)?(?:units?|u)",
    Meaning("dose_unit"): r"(?:il7)?dose(?:units?|u)|e[xc]dosu",
    Meaning("weight_unit"): r"(?:weight|wt)(?:units?|u)",
    Meaning(might_be="dose"): r"e[xc]d(?:ose|stxt)",
    Meaning("comparator"): r"(?:cd4|result|abn(?:ormal)?)?(?:comparator|operator|qualifier|sign"
    r"|modifier|flags?)",
    Meaning("drug"): r"(?:study)?(?:drug|treatment|medication|product)(?:name)?|farmaco"
    r"|medi[ck]ament[eo]?|produit",
    Meaning("status"): r"(?:result|test|visit)?status|statut|estado",
    Meaning("dose_status"): rf"given|administered|injected|dosed|{_DOSE}status",
}
_OCCASIONS: dict[Role, str] = {
    "date": r"(?:visit|vis|visite|event|assessment|obs|observation)?",
    "count_date": r"(?:cd4|sampl(?:e|ing)|collect(?:ion|ed)|specimen|draw|blood|labs?|lb|test"
    r"|count|measure(?:ment)?|prelevement|extraccion|muestra|prelievo|afname|abnahme){1,3}",
    "dose_date": r"(?:il7)?(?:inj(?:ection)?|dos(?:e|ing)|admin(?:istration|istered)?|given)|il7",
}
_HEADINGS |= {
    Meaning(role): rf"(?:{occasion}){_DATE}|{_DATE}(?:of|de|du)?(?:{occasion})"
    for role, occasion in _OCCASIONS.items()
}
_HEADINGS[Meaning("date")] += "|caldate|visd|adt"
_HEADINGS[Meaning("count_date")] += "|(?:collected|drawn|measured)(?:on|at)"
_HEADINGS[Meaning("dose_date")] += rf"|{_DOSE}1date|date(?:of)?{_DOSE}1"
_DATE_PATTERN_IN_BRACKETS = re.compile(r"[(\[][dmyja/. -]{6,}[)\]]")
_PARAMETER = re.compile(
    r"(?:est(?:imated)?|indiv(?:idual)?)?(lambda|rho|pi0?|mur|mup|beta[123]|eta)"
    r"(?:i|hat|est(?:imate)?|mode|mean|median|map|ebe|saem)?"
)
_PARAMETER_ROLES = {"pi0": "pi", "mur": "mu_r", "mup": "mu_p"}
_PER_DAY = re.compile(r"[(\[][^)\]]*(?:/ ?d|day|d\^?-1)[^)\]]*[)\]]")

REDCAP = re.compile("redcap|repeatinst(rument|ance)$")
CASTOR = re.compile(
    r"(site|institute)abbreviation|castor(record|participant)id|participantstatus"
    r"|(participant|record|report|repeatingdata)(creati(on|ng)date|namecustom|parent)"
)
TICK = re.compile(
    rf"(was)?(the)?(il7)?({_DOSE}|(study)?drug)?(given|administered|injected|done)(yn)?"
)
_DATE_HINTS: dict[Role, str] = {
    "ignore": r"birth|dob|naiss|geburt|nacim|receiv|recep|eingang|authori|valid|verif|report|result"
    r"|creat|updat|modif|enter|entry|export|sign|next|proch|prox|expir|sched|plan|prevu|due|order"
    r"|prescri|dispens|prepar|consent|enrol|random|diagnos|acquir|analy|befund|\bar[tv]\b",
    "count_date": r"cd4|sampl|collect|specimen|draw|blood|lab|\blb|prelev|extrac|muestra|preliev"
    r"|abnahme|entnahme|afname|colet",
    "dose_date": r"inje[ck]|\binj|dos[ei]|admin|given|aplica|verabreich|gabe|toedien|\be[xc]st",
    "date": r"actual|visit|besuch",
}
SITE = re.compile(
    r"(?:study)?(?:site|cent(?:re|er|ro)|zentrum|clinic|institute|country|pays|pais|land)"
    r"(?:id|no|nr|num|number|code|name|abbreviation)?|hospital(?:name|code)?"
)
IDENTITY = re.compile(
    rf"{SITE.pattern}|(?:study|trial|protocol)(?:{_NUMBER}|name)?|dob|birthdate|dateofbirth|brthdtc"
    r"|datedenaissance|geburtsdatum|fechadenacimiento"
)
"""What one patient has only one of."""


class Topic(NamedTuple):
    """How the scan reads a column. `formats.scan` has the rule for each kind."""

    kind: Literal[
        "given", "voided", "no_result", "event", "status", "coded", "subject", "specimen",
        "title", "remark", "negated", "tick", "trace", "label", "other", "unknown",
    ]  # fmt: skip
    side: Literal["dose", "result", ""] = ""
    """The values that it speaks of, if not all of the row's."""


TOPICS_OF_ROLES = {
    "status": Topic("status"),
    "dose_status": Topic("given", "dose"),
    "subject": Topic("subject"),
} | dict.fromkeys(("comparator", "day", "date", "count_date", "dose_date"), Topic("label"))
_WHOLE_TOPICS = {
    Topic("voided"): r"(?:is)?(?:voided|void|deleted|cancell?ed|rejected|enteredinerror)"
    r"(?:flag|yn)?|drvfl|c",
    Topic("voided", "dose"): "(?:was)?notgiven",
    Topic("given", "dose"): "occur",
    Topic("status", "result"): r"(?:result|test|lab|sample|validation)status",
    Topic("status"): r"(?:visit)?status|statut|estado|stat|mood|(?:mar|admin\w*)(?:action|status)",
    Topic("coded"): r"stan|stato|(?:drug|medication|product)(?:concept)?(?:id|code)",
    Topic("event"): "evid",
    Topic("no_result", "result"): "mdv|cens",
    Topic("specimen", "result"): r"spec|tstcnd|population|gate|matrix|material|muestra"
    r"|(?:sample|specimen)(?:type|source)|specimen",
    Topic("label"): r"redcap.*|repeatinst\w+|.*complete|seq",
    Topic("other"): r"blfl|lobxfl|presp|anl\d\dfl|(?:ex)?adjyn",
}
_TOPIC_WORDS = {
    Topic("remark"): r"comm?ent\w*|remar[kq]\w*|notes?|notas?|[ab][ne]merk\w+|opmerk\w+|kommentar"
    r"|observa[cz]\w+|reason|reasnd|motif|errors?|fehler|frequency|adj",
    Topic(
        "other"
    ): r"viral\w*|vl|hiv|vih|rna|(?:un)?detect\w+|suppress\w+|cd (?!4\b)\d+|ratio|ar[tv]"
    r"|haart|tar|regimen|n?nrti|pi|insti|hb[vs]\w*|hcv|cmv|tb|pregnan\w+|hcg|conmeds?|concomitant"
    r"|sexe?|sexo|gender|geschlecht|male|female|race|ethnic\w*|smok\w+|alcohol|fast(?:ing|ed)?"
    r"|diabet\w+|hypertens\w+|history|prior|previous|prophyl\w+|vaccin\w+|adheren\w+|ecg|initials?",
    Topic(
        "other", "dose"
    ): r"s?aes?|adverse|reactions?|isr|rash|fever|pain|grade|symptoms?|premed\w*"
    r"|adjust\w*|modif\w+|chang\w+|consent\w*|eligib\w+|enrol\w*|randomi[sz]\w+|sign\w+|sdv|lock\w*",
    Topic("trace", "dose"): r"(?:given|administered|injected) (?:by|at)|^nurse$|lot|batch|volume"
    r"|(?:inj|injection|dose|dosing) (?:time|site)|time (?:given|administered|of (?:dose|inj\w*))",
    Topic("tick", "dose"): r"given|administ\w+|injected|dosed|verabreicht|gegeben|toegediend"
    r"|erledigt|somministrat\w|aplicad\w|e[xc] ?(?:yn|occur)",
    Topic("tick", "result"): r"qc|valid[eo]?|gultig|accept\w+|collected|drawn|lb ?(?:yn|perf)",
    Topic("tick"): r"ok|done|performed|attended",
    Topic("label"): r"age|edad|alter|height|bmi|name|nom|visit[ea]?|event|epoch|day|week"
    r"|month|cycle|slot|position|row|number|no|id|room|temp\w*|pulse|[sd]?bp|%|pct|percent|range|flag"
    r"|wbc|lymph\w*|neutro\w+|platelets?|hb|hgb|alt|ast|crp|creat\w*|i?pred|c?i?wres|eta|se|sd|ii",
}
_OF_DOSES = re.compile(r"dos[ei]|inje[ck]|\binj\b|drug|il 7")


@lru_cache(maxsize=4096)
def heading_meaning(heading: str) -> Meaning:
    text = plain(heading)
    key = squeezed(_DATE_PATTERN_IN_BRACKETS.sub("", text))
    if meaning := next((m for m, pattern in _HEADINGS.items() if re.fullmatch(pattern, key)), None):
        return meaning
    if is_date_like(heading):
        return Meaning()
    if parameter := _PARAMETER.fullmatch(squeezed(_PER_DAY.sub("", text))):
        return Meaning(cast(Role, _PARAMETER_ROLES.get(parameter[1], parameter[1])))
    greek = re.search("(?<![a-z])(?:lambda|rho|beta)(?![a-z])", text.translate(names.GREEK))
    if greek and not names.SOMETHING_ELSE.search(text):
        return Meaning(might_be="beta1" if greek[0] == "beta" else cast(Role, greek[0]))
    return names.result_meaning(heading)


@lru_cache(maxsize=4096)
def topic_of(heading: str) -> Topic:
    """Return the topic of a column that holds none of our values. The first match wins."""
    key, text = squeezed(heading), " ".join(re.findall(r"[^\W\d_]+|\d+|%", plain(heading)))
    if whole := [topic for topic, pattern in _WHOLE_TOPICS.items() if re.fullmatch(pattern, key)]:
        return whole[0]
    matches = (t for t, part in _TOPIC_WORDS.items() if re.search(rf"(?<!\S)({part})(?!\S)", text))
    topic = next(matches, Topic("unknown", "dose" if _OF_DOSES.search(text) else ""))
    if topic not in (Topic("remark"), Topic("other")) and negative_in_title(text):
        return Topic("negated")
    if topic == Topic("tick") and _OF_DOSES.search(text):
        return Topic("tick", "dose")
    return topic


def names_subject(heading: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{_SUBJECT}|пациент)", plain(heading)))


def date_hint(heading: str) -> Role | None:
    """Return whose dates an unknown heading suggests. "ignore" is for a birth or a report."""
    text = plain(heading).replace("_", " ")
    return next((role for role, hint in _DATE_HINTS.items() if re.search(hint, text)), None)


def is_date_like(heading: str) -> bool:
    return bool(re.search(r"date|datum|fecha|(?<![a-z])(dt|dat|dob)(?![a-z])|dtc$", plain(heading)))


def stated_order(heading: str) -> DateOrder | None:
    """Return the order that a heading such as `Date (dd/mm/yyyy)` spells out."""
    pattern = re.search(r"[(\[](dd?|jj|mm?)[/.-](?:dd?|jj|mm?)[/.-][ya]+[)\]]", plain(heading))
    return ("mdy" if pattern[1][0] == "m" else "dmy") if pattern else None
