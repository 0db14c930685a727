// What bare node:crypto needs for the same requests. All parsing is done before the clock starts.
import { createPublicKey, sign, verify } from 'node:crypto';

const dsaEncoding = 'ieee-p1363';

function microseconds(items, work) {
  const start = process.cpuUsage();
  for (const item of items) work(item);
  const { user, system } = process.cpuUsage(start);
  return user + system;
}

function check(key, { input, signature }) {
  if (!verify('sha256', input, { key, dsaEncoding }, signature)) throw new Error('the floor failed to verify');
}

const signed = (input, signature) => ({ input: Buffer.from(input), signature: Buffer.from(signature, 'base64url') });
const ofJwt = (jwt) => signed(jwt.slice(0, jwt.lastIndexOf('.')), jwt.split('.')[2]);

/** The CPU time of all `requests`: their whole floor, and the token's verification alone, which is the unit. */
export function floorOf(requests, wia, { publicKey, privateKey }) {
  const wiaInput = ofJwt(wia).input;
  const prepared = requests.map(({ token, payload, signatures, jwks }) => ({
    token: ofJwt(token),
    proofs: signatures.map((each, i) => ({ jwk: jwks[i], ...signed(`${each.protected}.${payload}`, each.signature) })),
  }));
  const floor = microseconds(prepared, ({ token, proofs }) => {
    check(publicKey, token);
    for (const proof of proofs) check(createPublicKey({ key: proof.jwk, format: 'jwk' }), proof);
    for (let i = 1; i < proofs.length; i++) sign('sha256', wiaInput, { key: privateKey, dsaEncoding });
  });
  return { floor, unit: microseconds(prepared, ({ token }) => check(publicKey, token)) };
}
