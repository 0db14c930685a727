// The routes behind `sandboxPhone`, the simulated phone for Hermes and browsers. Only a sandbox has them.
import { type Static, type TObject, type TProperties, type TString, type TUnsafe, Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { Refusal } from '../protocol/codes.js';
import { decodeStrictly } from '../protocol/encoding.js';
import { ANDROID_PROFILES, IOS_PROFILES, simulateAndroid, simulateIos } from '../simulator/index.js';
import * as remote from '../simulator/remote.js';
import { route } from './plumbing/route.js';
import type { Service } from './plumbing/service.js';

export const SANDBOX_PHONE_PATH = '/sandbox/phone/';

const MAX_SIGNED_BYTES = 256 * 1024;
/** As on Android. */
const MAX_CHALLENGE_BYTES = 128;

const seed = Type.String({ pattern: '^[\\w-]{43}$', description: 'Stands for a private key. From the route `key`.' });
const base64 = (maxBytes: number): TString =>
  Type.String({ maxLength: 4 * Math.ceil(maxBytes / 3), description: `Base64 of about ${maxBytes} bytes at most.` });
const profileOf = <Name extends string>(names: readonly Name[]): TUnsafe<Name> =>
  Type.Unsafe<Name>({ type: 'string', pattern: `^(${names.join('|')})$`, examples: ['sound'] });
const ANDROID = { profile: profileOf(ANDROID_PROFILES) };
const IOS = { profile: profileOf(IOS_PROFILES) };
const APP_ATTEST = { ...IOS, seed, client_data_hash: base64(32) };

const encode = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');

function decode(text: string, name: string): Buffer {
  const bytes = decodeStrictly(text, 'base64');
  if (!bytes) throw new Refusal('BAD_REQUEST', `${name} must be padded standard base64`);
  return bytes;
}

export function sandboxPhoneRoutes(app: FastifyInstance, { settings, clock }: Service): void {
  if (settings.mode !== 'sandbox') return;
  const now = (): Date => new Date(clock() * 1000);

  function offer<Members extends TProperties>(
    name: string,
    [summary, answer]: [string, string],
    members: Members,
    make: (body: Static<TObject<Members>>) => object,
  ): void {
    route(
      app,
      {
        method: 'POST',
        url: SANDBOX_PHONE_PATH + name,
        tag: 'Simulated phone (sandbox only)',
        config: { bucket: 'simulator' },
        summary,
        body: Type.Object(members),
        answers: { 200: Type.Object({}, { description: answer }) },
        errors: [],
      },
      ({ body }) => make(body),
    );
  }

  offer('key', ['Make a key', 'Its seed and jwk. The sandbox keeps neither.'], {}, remote.newKey);
  offer(
    'sign',
    ['Sign with a key', 'signature: r||s in base64.'],
    { seed, data: base64(MAX_SIGNED_BYTES) },
    (body) => ({
      signature: encode(remote.signature(body.seed, decode(body.data, 'data'))),
    }),
  );

  offer('android/device-class', ['Describe an Android phone', 'Its wi_device_class.'], ANDROID, ({ profile }) =>
    simulateAndroid({ profile, now }).deviceClass(),
  );
  offer(
    'android/attestation',
    ['Attest an Android key', 'chain: certificates in base64, leaf first.'],
    {
      ...ANDROID,
      seed,
      phone_seed: seed,
      challenge: base64(MAX_CHALLENGE_BYTES),
      user_authentication: Type.Optional(Type.Boolean()),
      strongbox: Type.Optional(Type.Boolean()),
    },
    (body) => {
      const seeds = { key: body.seed, phone: body.phone_seed };
      const options = { userAuthentication: body.user_authentication, strongBox: body.strongbox };
      const challenge = decode(body.challenge, 'challenge');
      return { chain: remote.androidChain(body.profile, seeds, challenge, options, now()).map(encode) };
    },
  );

  offer('ios/device-class', ['Describe an iPhone', 'Its wi_device_class.'], IOS, ({ profile }) =>
    simulateIos({ profile }).deviceClass(),
  );
  offer('ios/attestation', ['Attest an App Attest key', 'attestation: CBOR in base64.'], APP_ATTEST, (body) => {
    const hash = decode(body.client_data_hash, 'client_data_hash');
    return { attestation: encode(remote.iosAttestation(body.profile, body.seed, hash, now())) };
  });
  offer(
    'ios/assertion',
    ['Assert with an App Attest key', 'assertion: CBOR in base64.'],
    { ...APP_ATTEST, counter: Type.Integer({ minimum: 1, maximum: 2 ** 32 - 1 }) },
    (body) => {
      const hash = decode(body.client_data_hash, 'client_data_hash');
      return { assertion: encode(remote.iosAssertion(body.profile, body.seed, hash, body.counter)) };
    },
  );
}
