// Finding, making and using keys in a token. This runs in the token's own process.
import { randomBytes } from 'node:crypto';
import { messageOf } from '../../config/input-error.js';
import { CKA, CKM, CKO, call, type Handle, signInThread, type Template, tryCall } from './library.js';
import { type Task, TokenFault } from './messages.js';
import type { ObjectName } from './uri.js';

/** The OID of P-256, in DER. */
const P256 = Buffer.from('06082a8648ce3d030107', 'hex');
const MOST_OBJECTS = 8;

const privateKeys = new Map<string, Handle>();

function naming({ label, id }: Partial<ObjectName>): Template {
  return [
    ...(label === undefined ? [] : [{ type: CKA.LABEL, value: label }]),
    ...(id === undefined ? [] : [{ type: CKA.ID, value: Buffer.from(id, 'hex') }]),
  ];
}

function findObjects(session: Handle, objectClass: number, object: Partial<ObjectName>): Handle[] {
  call('C_FindObjectsInit', session, [{ type: CKA.CLASS, value: objectClass }, ...naming(object)]);
  try {
    const found: Handle[] = [];
    // A token may hand out fewer than it has; only an empty answer is the end.
    while (found.length < MOST_OBJECTS) {
      const more = call('C_FindObjects', session, MOST_OBJECTS);
      if (more.length === 0) break;
      found.push(...more);
    }
    return found;
  } finally {
    tryCall('C_FindObjectsFinal', session);
  }
}

function privateKeyOf(session: Handle, object: ObjectName): Handle {
  const name = JSON.stringify(object);
  const known = privateKeys.get(name);
  if (known) return known;
  const [key, other] = findObjects(session, CKO.PRIVATE_KEY, object);
  if (!key || other) throw new TokenFault('key', `${key ? 'several keys match' : 'no key matches'} the URI`);
  privateKeys.set(name, key);
  return key;
}

const attributeOf = (session: Handle, object: Handle, type: number): Buffer =>
  tryCall('C_GetAttributeValue', session, object, [{ type }])?.[0]?.value ?? Buffer.alloc(0);

function generatePair(session: Handle, object: ObjectName): Handle {
  const set = (value: boolean, ...types: number[]): Template => types.map((type) => ({ type, value }));
  const common = [...naming({ ...object, id: object.id ?? randomBytes(8).toString('hex') }), ...set(true, CKA.TOKEN)];
  try {
    return call(
      'C_GenerateKeyPair',
      session,
      { mechanism: CKM.EC_KEY_PAIR_GEN },
      [...common, { type: CKA.EC_PARAMS, value: P256 }, ...set(true, CKA.VERIFY)],
      [
        ...common,
        ...set(true, CKA.PRIVATE, CKA.SENSITIVE, CKA.SIGN),
        ...set(false, CKA.EXTRACTABLE, CKA.DERIVE, CKA.DECRYPT, CKA.UNWRAP),
      ],
    ).privateKey;
  } catch (error) {
    throw new TokenFault('settings', `${messageOf(error)}; make the key with the vendor's tool, then run \`keys csr\``);
  }
}

function generate(session: Handle, object: ObjectName): void {
  if ([CKO.PRIVATE_KEY, CKO.PUBLIC_KEY].some((kind) => findObjects(session, kind, object).length > 0)) {
    throw new TokenFault('settings', 'a key of that name exists');
  }
  const key = generatePair(session, object);
  if (findObjects(session, CKO.PRIVATE_KEY, object).length > 0) return;
  const id = attributeOf(session, key, CKA.ID).toString('hex').replace(/../g, '%$&');
  const name = id ? `id=${id}` : "the name that the vendor's tool shows";
  throw new TokenFault('settings', `the token made the key under a name of its own; run \`keys csr\` with ${name}`);
}

/** Each x||y that may be the key's. Tools differ: the public object has its id, or its label, or does not exist. */
function publicKeys(session: Handle, object: ObjectName): Buffer {
  const key = privateKeyOf(session, object);
  const id = attributeOf(session, key, CKA.ID).toString('hex');
  const holders = [...(id ? [{ id }] : []), object].flatMap((name) => findObjects(session, CKO.PUBLIC_KEY, name));
  const points = [...holders, key].map((holder) => attributeOf(session, holder, CKA.EC_POINT));
  // Tokens differ in whether they wrap the point in an OCTET STRING.
  return Buffer.concat(points.filter(({ length }) => length === 65 || length === 67).map((p) => p.subarray(-64)));
}

export async function perform(session: Handle, job: Task): Promise<Buffer> {
  try {
    if (job.task === 'generate') generate(session, job.object);
    if (job.task !== 'sign') return publicKeys(session, job.object);
    call('C_SignInit', session, { mechanism: CKM.ECDSA }, privateKeyOf(session, job.object));
    return await signInThread(session, Buffer.from(job.digest, 'base64'));
  } catch (error) {
    // A key that was restored has a new handle.
    privateKeys.delete(JSON.stringify(job.object));
    throw error;
  }
}
