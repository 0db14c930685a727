// What sslmode and its relatives ask of a connection.
import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type ConnectionOptions, checkServerIdentity, createSecureContext, type SecureVersion } from 'node:tls';
import { messageOf } from '../config/input-error.js';
import { type Host, type Parameter, type PostgresUrl, refused } from './postgres-url.js';

export interface TlsPlan {
  mode: string;
  /** Whether each try uses TLS, in their order. */
  tries: boolean[];
  /** Reads the files anew, so that a renewed certificate is used. */
  optionsFor(host: Host): ConnectionOptions;
  /** node-postgres would verify in full here, so a connection that gets less is reported. */
  reportsWeakness: boolean;
  /** What to do about a certificate that is refused. */
  advice: string;
}

const TRIES: Record<string, boolean[]> = { disable: [false], allow: [false, true], prefer: [true, false] };
const SYSTEM_BUNDLES = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/cert.pem'];

/** `undefined` where nothing asks for TLS or forbids it. */
function modeOf({ values, isInUrl }: PostgresUrl): string | undefined {
  if (isInUrl('sslmode')) return values.sslmode;
  // Without sslmode, node-postgres takes each of these for verify-full.
  if ((['sslrootcert', 'sslcert', 'sslkey'] as const).some(isInUrl)) return 'verify-full';
  if (values.ssl) return values.ssl === '0' ? 'disable' : values.ssl === 'no-verify' ? 'no-verify' : 'verify-full';
  if (values.requiressl === '1' && (isInUrl('requiressl') || !values.sslmode)) return 'require';
  if (values.sslmode) return values.sslmode;
  return values.sslrootcert === 'system' || values.sslnegotiation === 'direct' ? 'verify-full' : undefined;
}

function read(name: Parameter, path: string | undefined): Buffer | undefined {
  try {
    return path === undefined ? undefined : readFileSync(path);
  } catch (error) {
    throw refused(`${name} cannot be read: ${messageOf(error)}`);
  }
}

export function planTls(url: PostgresUrl, environment: NodeJS.ProcessEnv): TlsPlan {
  const { values } = url;
  const asked = modeOf(url);
  const mode = asked ?? 'prefer';
  const tries = TRIES[mode] ?? [true];
  const usual = (file: string): string | undefined =>
    [join(environment.HOME ?? homedir(), '.postgresql', file)].find(existsSync);
  // Where TLS is optional, to fail on a missing file would mean going without TLS.
  const given = (path?: string): string | undefined =>
    tries.includes(false) && !existsSync(path ?? '') ? undefined : path;
  const isSystem = values.sslrootcert === 'system';
  const root = isSystem
    ? (environment.SSL_CERT_FILE ?? SYSTEM_BUNDLES.find(existsSync))
    : (given(values.sslrootcert) ?? usual('root.crt'));
  const hasOwnRoot = !isSystem && root !== undefined;
  const cert = values.sslcertmode === 'disable' ? undefined : (given(values.sslcert) ?? usual('postgresql.crt'));
  if (values.sslnegotiation === 'direct' && tries.includes(false))
    throw refused(`sslnegotiation=direct cannot go with sslmode=${mode}`);
  if (isSystem && mode !== 'verify-full' && mode !== 'disable')
    throw refused('sslrootcert=system needs sslmode=verify-full');

  // libpq's `require` takes any certificate, node-postgres's only a valid one. The stricter reading holds, unless
  // the URL chooses libpq's, or channel binding proves the server.
  const isLibpq = values.uselibpqcompat === 'true';
  const isLaxRequire = mode === 'require' && (isLibpq || values.channel_binding === 'require');
  const checksChain = mode !== 'no-verify' && (hasOwnRoot || !(isLaxRequire || tries.includes(false)));
  // Anyone can get a public CA's certificate for some name.
  const checksName = mode === 'verify-full' || !hasOwnRoot;

  function secureContext(): ConnectionOptions['secureContext'] {
    const files = {
      ca: read('sslrootcert', root),
      crl: read('sslcrl', values.sslcrl ?? (hasOwnRoot ? usual('root.crl') : undefined)),
      cert: read('sslcert', cert),
      key: read('sslkey', cert && (values.sslkey ?? usual('postgresql.key') ?? cert)),
    };
    try {
      return createSecureContext({
        ...files,
        passphrase: values.sslpassword,
        minVersion: values.ssl_min_protocol_version as SecureVersion | undefined,
        maxVersion: values.ssl_max_protocol_version as SecureVersion | undefined,
      });
    } catch (error) {
      throw refused(`sslcert, sslkey, sslpassword or sslcrl is wrong: ${messageOf(error)}`);
    }
  }

  const hasOnlySockets = values.host?.split(',').every((host) => host.startsWith('/')) && !values.hostaddr;
  if (!tries.includes(false) && !hasOnlySockets) secureContext();
  return {
    mode,
    tries,
    optionsFor: ({ name }) => ({
      secureContext: secureContext(),
      servername: isIP(name) ? undefined : name,
      rejectUnauthorized: checksChain,
      checkServerIdentity: (_, certificate) => (checksName ? checkServerIdentity(name, certificate) : undefined),
    }),
    reportsWeakness: asked !== undefined && !isLibpq && mode !== 'disable' && mode !== 'no-verify',
    advice:
      mode === 'require' && !hasOwnRoot
        ? 'sslmode=require verifies the server here: name its CA in sslrootcert, or add uselibpqcompat=true to take any certificate, as psql does'
        : `sslmode=${mode} refuses the server's certificate; sslrootcert names the CA to trust`,
  };
}
