// Serves the OpenID-certified `oidc-provider` on loopback, with its own login and consent pages.
// Any login is accepted, and becomes the email address. Arguments: port, algorithm, redirect URI.
const { generateKeyPairSync } = require("node:crypto");
const { pathToFileURL } = require("node:url");

const [port, algorithm, redirectUri] = process.argv.slice(2);
const { privateKey } = {
  RS256: () => generateKeyPairSync("rsa", { modulusLength: 2048 }),
  ES256: () => generateKeyPairSync("ec", { namedCurve: "P-256" }),
  EdDSA: () => generateKeyPairSync("ed25519"),
  Ed25519: () => generateKeyPairSync("ed25519"),
}[algorithm]();

import(pathToFileURL(require.resolve("oidc-provider"))).then(({ default: Provider }) => {
  const provider = new Provider(`http://127.0.0.1:${port}`, {
    clients: [{
      client_id: "il7",
      client_secret: "a b+c",
      redirect_uris: [redirectUri],
      id_token_signed_response_alg: algorithm,
    }],
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    enabledJWA: { idTokenSigningAlgValues: [algorithm] },
    claims: { email: ["email", "email_verified"] },
    pkce: { required: () => true },
    findAccount: (_, id) => ({
      accountId: id,
      claims: () => ({ sub: id, email: id, email_verified: true }),
    }),
  });
  provider.listen(port, "127.0.0.1", () => console.log("listening"));
});
