// A wallet that builds each request by hand, so that a test can spoil any part of it.
import { randomUUID } from 'node:crypto';
import { send } from './http.js';
import { b64u, jwtBy, newKey, newKeys, signatureBy } from './jws.js';

export const OUTSIDE_MDVM = 'https://mdvm.example';
export const POP_HEADER = { typ: 'wi-wb-auth-pop+jwt', alg: 'ES256' };

/** `server` has `url`, `publicUrl`, `now()` and the outside MDVM's `mdvmKey`. */
export function newWallet(server, key = newKey()) {
  const wallet = {
    server,
    key,
    mdvmWiId: randomUUID(),
    post: (name, body) => send(`${wallet.server.url}/v1/wb/${name}`, { body }),
    challenge: async () => (await wallet.post('challenge')).body.wb_auth_challenge,

    token(claims = {}, header = {}, signer = server.mdvmKey) {
      const iat = server.now();
      const usual = {
        iss: OUTSIDE_MDVM,
        iat,
        exp: iat + 3600,
        mdvm_wi_id: wallet.mdvmWiId,
        cnf: { jwk: wallet.key.jwk },
      };
      return jwtBy(signer, { typ: 'mdvm-token+jwt', ...header }, { ...usual, ...claims });
    },

    /** In general JSON form, signed by `signers` in their order. */
    async pop(claims = {}, signers = [wallet.key], header = POP_HEADER) {
      const challenge = 'wb_auth_challenge' in claims ? {} : { wb_auth_challenge: await wallet.challenge() };
      const payload = b64u({
        aud: server.publicUrl,
        wb_wi_id: wallet.id,
        mdvm_token: wallet.token(),
        ...challenge,
        ...claims,
      });
      return { payload, signatures: signers.map((signer) => signatureBy(signer, header, payload)) };
    },

    async register(claims = {}) {
      const answer = await wallet.post('register', {
        wi_wb_auth_pop: await wallet.pop({ wb_operation: 'register', ...claims }),
      });
      if (answer.status === 201)
        Object.assign(wallet, { id: answer.body.wb_wi_id, code: answer.body.wb_wi_revocation_code });
      return answer;
    },

    issuance: async (keys = newKeys(1), claims = {}) => ({
      wi_wb_auth_pop: await wallet.pop({ wi_wia_pubk: keys.map(({ jwk }) => jwk), ...claims }, [wallet.key, ...keys]),
    }),
    issue: async (keys = newKeys(1), claims = {}, rest = {}) =>
      wallet.post('attestations', { ...(await wallet.issuance(keys, claims)), ...rest }),

    async wias(count = 1, claims = {}) {
      const { body, text } = await wallet.issue(newKeys(count), claims);
      if (!body.wb_wia) throw new Error(text);
      return body.wb_wia;
    },

    delete: async (claims = {}) =>
      wallet.post('delete', { wi_wb_auth_pop: await wallet.pop({ wb_operation: 'delete', ...claims }) }),
    revoke: (code = wallet.code) => wallet.post('revoke', { wb_wi_revocation_code: code }),
  };
  return wallet;
}

export async function registered(wallet) {
  const { status, text } = await wallet.register();
  if (status !== 201) throw new Error(text);
  return wallet;
}

export const registeredWallet = (server) => registered(newWallet(server));

export function compact({ payload, signatures: [first] }) {
  return `${first.protected}.${payload}.${first.signature}`;
}
