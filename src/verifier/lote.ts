// Reads a list of trusted entities (LoTE, ETSI TS 119 602) for the wallet providers on it.
import { X509Certificate } from 'node:crypto';
import { isObject, type JsonObject } from '../protocol/claims.js';
import { parseJsonObject } from '../protocol/encoding.js';
import { organizationsOf } from '../protocol/x509.js';
import { member, type Timing } from './jwt.js';
import { anchorOf, type Provider, type TrustAnchor } from './providers.js';
import { openSeal } from './seal.js';

export const WALLET_PROVIDERS = 'http://uri.etsi.org/19602/LoTEType/EUWalletProvidersList';
export const WALLET_SERVICE = 'http://uri.etsi.org/19602/SvcType/WalletSolution';
/** The EU's profile has no status, since being listed is the status. National lists have this one. */
const GRANTED = 'http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/granted';

export const MAX_LIST_BYTES = 8 * 1024 * 1024;
const MAX_CERTIFICATES = 2000;

export interface ListContent {
  sequenceNumber: number;
  issuedAt: number;
  /** `null` for a closed list, which vouches for nobody. */
  nextUpdate: number | null;
  providers: Provider[];
}

interface ListRules {
  signers: TrustAnchor[];
  types: string[];
  clock: Timing;
}

/** Throws an error that says what is wrong. Nothing of the content is read before the seal holds. */
export async function readTrustedList(jws: string, { signers, types, clock }: ListRules): Promise<ListContent> {
  if (jws.length > MAX_LIST_BYTES) throw new Error(`it is over ${MAX_LIST_BYTES} bytes`);
  const { payload, seal } = await openSeal(jws, signers, clock.now());
  const document = parseJsonObject(payload);
  if (typeof document === 'string') throw new Error(`its payload ${document}`);
  const scheme = member(document.LoTE, 'ListAndSchemeInformation');
  if (!isObject(scheme)) throw new Error('it has no LoTE.ListAndSchemeInformation');
  checkScheme(scheme, seal, types);

  const sequenceNumber = scheme.LoTESequenceNumber as number;
  if (!Number.isSafeInteger(sequenceNumber) || sequenceNumber < 0) throw new Error('it has no LoTESequenceNumber');
  const issuedAt = timeOf(scheme, 'ListIssueDateTime');
  if (issuedAt > clock.now() + clock.tolerance) throw new Error('its ListIssueDateTime is in the future');
  if (scheme.NextUpdate === null) return { sequenceNumber, issuedAt, nextUpdate: null, providers: [] };
  const nextUpdate = timeOf(scheme, 'NextUpdate');
  if (nextUpdate <= clock.now()) throw new Error('its NextUpdate has passed');

  const entities = member(document.LoTE, 'TrustedEntitiesList') ?? [];
  if (!Array.isArray(entities)) throw new Error('its TrustedEntitiesList is no list');
  return { sequenceNumber, issuedAt, nextUpdate, providers: providersIn(entities, scheme.SchemeTerritory) };
}

function checkScheme(scheme: JsonObject, seal: X509Certificate, types: string[]): void {
  const { LoTEType: type } = scheme;
  if (scheme.LoTEVersionIdentifier !== 1) throw new Error('its LoTEVersionIdentifier is not 1');
  if (typeof type !== 'string') throw new Error('it has no LoTEType');
  // Or a list of PID providers under the same seal would pass.
  if (!types.includes(type)) throw new Error(`its LoTEType ${JSON.stringify(type.slice(0, 200))} is not accepted`);
  // The seal's country is not held against SchemeTerritory: the Commission seals an EU list from Belgium.
  const operators = textsOf(scheme.SchemeOperatorName).map((name) => name.toLowerCase());
  if (!organizationsOf(seal).some((name) => operators.includes(name.toLowerCase()))) {
    throw new Error("its SchemeOperatorName is not the organization (O) of the seal's certificate");
  }
}

function timeOf(scheme: JsonObject, name: string): number {
  const text = scheme[name];
  const isUtc = typeof text === 'string' && /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z$/.test(text);
  const time = new Date(isUtc ? text : Number.NaN);
  // Date takes 30 February for a day in March.
  if (!isUtc || time.toJSON()?.slice(0, 19) !== text.slice(0, 19)) throw new Error(`its ${name} is no time in UTC`);
  return time.getTime() / 1000;
}

const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** The values of a text in several languages, the English ones first. */
function textsOf(translations: unknown): string[] {
  const isEnglish = (each: unknown): number => Number(member(each, 'lang') === 'en');
  return listOf(translations)
    .toSorted((a, b) => isEnglish(b) - isEnglish(a))
    .map((each) => member(each, 'value'))
    .filter((value): value is string => typeof value === 'string' && value !== '');
}

/** An entry that cannot be read is left out, so that one provider's mistake does not shut out the others. */
function providersIn(entities: unknown[], territory: unknown): Provider[] {
  let count = 0;
  const anchorsOf = (service: unknown): TrustAnchor[] => {
    const certificates = listOf(member(member(service, 'ServiceDigitalIdentity'), 'X509Certificates'));
    count += certificates.length;
    if (count > MAX_CERTIFICATES) throw new Error(`it has more than ${MAX_CERTIFICATES} certificates for wallets`);
    return certificates.flatMap((each) => anchorIn(member(each, 'val')));
  };
  return entities.flatMap((entity) => {
    const name = nameOf(member(entity, 'TrustedEntityInformation'), territory);
    const [issuing, revoking] = [servicesOf(entity, 'Issuance'), servicesOf(entity, 'Revocation')];
    const [issuance, revocation] = [issuing.flatMap(anchorsOf), revoking.flatMap(anchorsOf)];
    if (name === undefined || issuance.length + revocation.length === 0) return [];
    const walletNames = issuing.flatMap((service) => textsOf(member(service, 'ServiceName')));
    return [{ name, walletNames, issuance, revocation: revoking.length > 0 ? revocation : issuance }];
  });
}

/** With the registration id and the territory, so that a namesake is not taken for the same provider. */
function nameOf(information: unknown, territory: unknown): string | undefined {
  const [[name], [registration]] = [
    textsOf(member(information, 'TEName')),
    textsOf(member(information, 'TETradeName')),
  ];
  const details = [registration, territory].filter((each) => typeof each === 'string');
  return name && details.length > 0 ? `${name} (${details.join(', ')})` : name;
}

function servicesOf(entity: unknown, type: 'Issuance' | 'Revocation'): unknown[] {
  return listOf(member(entity, 'TrustedEntityServices'))
    .map((service) => member(service, 'ServiceInformation'))
    .filter((service) => member(service, 'ServiceTypeIdentifier') === `${WALLET_SERVICE}/${type}`)
    .filter((service) => [undefined, GRANTED].includes(member(service, 'ServiceStatus') as string));
}

function anchorIn(base64: unknown): TrustAnchor[] {
  try {
    return typeof base64 === 'string' ? [anchorOf(new X509Certificate(Buffer.from(base64, 'base64')))] : [];
  } catch {
    return [];
  }
}
