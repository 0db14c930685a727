// The process that talks to one token. A vendor's library may block, hang or crash here without harm to the
// server. After any failure the parent ends this process and starts another, which is the one way to recover
// that works with every library.
import { randomBytes } from 'node:crypto';
import pkcs11js from 'pkcs11js';
import type { Answer, Job, Login } from './token.js';
import type { ObjectName, TokenAccess } from './uri.js';

/** The OID of P-256, in DER. */
const P256 = Buffer.from('06082a8648ce3d030107', 'hex');

const library = new pkcs11js.PKCS11();
const idleSessions: Buffer[] = [];
const jobs: Job[] = [];
const handles = new Map<string, Buffer>();

function findSlot(access: TokenAccess): Buffer {
  const slots = library.C_GetSlotList(true).filter((slot) => {
    const info = library.C_GetTokenInfo(slot);
    const pairs = [
      [access.label, info.label],
      [access.serial, info.serialNumber],
      [access.manufacturer, info.manufacturerID],
      [access.model, info.model],
      [access.slotId, String(slot.length === 8 ? slot.readBigUInt64LE() : slot.readUInt32LE())],
    ];
    const isMatch = pairs.every(
      ([wanted, actual]) => wanted === undefined || wanted === actual?.replace(/[ \0]+$/, ''),
    );
    return isMatch && info.flags & pkcs11js.CKF_TOKEN_INITIALIZED;
  });
  if (slots.length !== 1) throw new Error(`${slots.length} tokens match the URI; it must name exactly one`);
  return slots[0] as Buffer;
}

function logIn({ access, sessions, mayWrite }: Login): void {
  library.load(access.module);
  library.C_Initialize({ flags: pkcs11js.CKF_OS_LOCKING_OK });
  const slot = findSlot(access);
  const flags = pkcs11js.CKF_SERIAL_SESSION | (mayWrite ? pkcs11js.CKF_RW_SESSION : 0);
  for (let i = 0; i < sessions; i++) idleSessions.push(library.C_OpenSession(slot, flags));
  // One login holds for all of an application's sessions with the token.
  library.C_Login(idleSessions[0] as Buffer, pkcs11js.CKU_USER, access.pin);
}

function naming({ label, id }: ObjectName): pkcs11js.Template {
  return [
    ...(label === undefined ? [] : [{ type: pkcs11js.CKA_LABEL, value: label }]),
    ...(id === undefined ? [] : [{ type: pkcs11js.CKA_ID, value: Buffer.from(id, 'hex') }]),
  ];
}

function findObjects(session: Buffer, objectClass: number, object: ObjectName): Buffer[] {
  library.C_FindObjectsInit(session, [{ type: pkcs11js.CKA_CLASS, value: objectClass }, ...naming(object)]);
  const found = library.C_FindObjects(session, 2);
  library.C_FindObjectsFinal(session);
  return found;
}

function findKey(session: Buffer, objectClass: number, object: ObjectName): Buffer {
  const cacheKey = JSON.stringify([objectClass, object]);
  const found = handles.has(cacheKey) ? [handles.get(cacheKey)] : findObjects(session, objectClass, object);
  if (found.length !== 1) throw new Error(`${found.length === 0 ? 'no key matches' : 'several keys match'} the URI`);
  handles.set(cacheKey, found[0] as Buffer);
  return found[0] as Buffer;
}

function generate(session: Buffer, object: ObjectName): void {
  if (findObjects(session, pkcs11js.CKO_PRIVATE_KEY, object).length > 0) throw new Error('a key of that name exists');
  const set = (value: boolean, ...types: number[]): pkcs11js.Template => types.map((type) => ({ type, value }));
  const common = [
    ...naming({ ...object, id: object.id ?? randomBytes(8).toString('hex') }),
    ...set(true, pkcs11js.CKA_TOKEN),
  ];
  library.C_GenerateKeyPair(
    session,
    { mechanism: pkcs11js.CKM_EC_KEY_PAIR_GEN },
    [...common, { type: pkcs11js.CKA_EC_PARAMS, value: P256 }, ...set(true, pkcs11js.CKA_VERIFY)],
    [
      ...common,
      ...set(true, pkcs11js.CKA_PRIVATE, pkcs11js.CKA_SENSITIVE, pkcs11js.CKA_SIGN),
      ...set(false, pkcs11js.CKA_EXTRACTABLE, pkcs11js.CKA_DERIVE, pkcs11js.CKA_DECRYPT, pkcs11js.CKA_UNWRAP),
    ],
  );
}

async function perform(session: Buffer, job: Job): Promise<Buffer> {
  if (job.task === 'sign') {
    library.C_SignInit(
      session,
      { mechanism: pkcs11js.CKM_ECDSA },
      findKey(session, pkcs11js.CKO_PRIVATE_KEY, job.object),
    );
    return library.C_SignAsync(session, Buffer.from(job.digest, 'base64'), Buffer.alloc(64));
  }
  if (job.task === 'generate') generate(session, job.object);
  const key = findKey(session, pkcs11js.CKO_PUBLIC_KEY, job.object);
  const [point] = library.C_GetAttributeValue(session, key, [{ type: pkcs11js.CKA_EC_POINT }]);
  // Tokens differ in whether they wrap the point in an OCTET STRING.
  return (point?.value ?? Buffer.alloc(0)).subarray(-64);
}

const answer = (message: Answer): unknown => process.send?.(message);
const fail = (error: Error): unknown => answer({ error: error.message });

async function work(session: Buffer): Promise<void> {
  for (let job = jobs.shift(); job; job = jobs.shift()) {
    answer({ id: job.id, result: (await perform(session, job)).toString('base64') });
  }
  idleSessions.push(session);
}

process.once('message', (login: Login) => {
  try {
    logIn(login);
  } catch (error) {
    fail(error as Error);
    return;
  }
  process.on('message', (job: Job) => {
    jobs.push(job);
    const session = idleSessions.pop();
    if (session) work(session).catch(fail);
  });
});

// A terminal or systemd signals the whole group, and the server still signs while it drains.
for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(signal, () => {});
process.on('disconnect', () => process.exit());
