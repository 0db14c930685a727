// Who may use the admin listener: bearer tokens, and the console's sessions.
import type { FastifyRequest } from 'fastify';
import type { AdminSettings, OperatorRole } from '../../config/schema/index.js';
import { Refusal } from '../../protocol/codes.js';
import { newSecret, sha256 } from '../../protocol/encoding.js';
import { type Clock, HOUR, MINUTE } from '../../protocol/time.js';

const SESSION_LIFETIME = 8 * HOUR;
const MAX_SESSIONS = 1000;

export interface Identity {
  name: string;
  role: OperatorRole;
}

export interface Session {
  tokenHash: string;
  /** Each form of the console sends it back, and no other site can know it. */
  formToken: string;
  startedAt: number;
}

/** Secrets are looked up and compared by their hash, so that timing tells nothing about them. */
const hashOf = (secret: string): string => sha256(secret).toString('hex');

/** Another port of the same host counts as another site too, which cookies alone do not tell apart. */
export function checkSameOrigin({ method, headers, host }: FastifyRequest): void {
  if (method === 'GET' || method === 'HEAD') return;
  const { 'sec-fetch-site': site = 'same-origin', origin } = headers;
  const isOtherOrigin = origin !== undefined && URL.parse(origin)?.host !== host;
  if (site !== 'same-origin' || isOtherOrigin) {
    throw new Refusal('FORBIDDEN', 'this request came from another site, or a proxy changed its Host header');
  }
}

export function checkFormToken(session: Session, sent = ''): void {
  if (hashOf(sent) === hashOf(session.formToken)) return;
  throw new Refusal('FORBIDDEN', 'this form is not from this session; load the page again');
}

export class Access {
  #operators = new Map<string, Identity>();
  #metricsToken: string | undefined;
  readonly #cookieName: string;
  readonly #clock: Clock;
  readonly #sessions = new Map<string, Session>();
  readonly #revocations = new Map<string, { until: number; count: number }>();

  constructor(settings: AdminSettings, clock: Clock) {
    this.#cookieName = `attester_session_${settings.port}`;
    this.#clock = clock;
    this.replaceTokens(settings);
  }

  /** A token that is gone ends its sessions too, and a new role applies to them at once. */
  replaceTokens({ token, operators = [], metrics_token }: Partial<AdminSettings> = {}): void {
    const all = token ? [{ name: 'admin', token, role: 'admin' as const }, ...operators] : operators;
    this.#operators = new Map(all.map(({ name, token, role }) => [hashOf(token), { name, role }]));
    this.#metricsToken = metrics_token && hashOf(metrics_token);
  }

  /** The operator whose bearer token the request holds. */
  operatorOf(request: FastifyRequest): Identity {
    const token = bearerHash(request);
    const operator = this.#operators.get(token);
    if (operator) return operator;
    if (token === this.#metricsToken) throw new Refusal('FORBIDDEN', 'this token can only read /metrics');
    throw new Refusal('UNAUTHORIZED', "send an operator's token, as Authorization: Bearer <token>");
  }

  holderOf(token: string): Identity | undefined {
    return this.#operators.get(hashOf(token.trim()));
  }

  holdsMetricsToken(request: FastifyRequest): boolean {
    return bearerHash(request) === this.#metricsToken;
  }

  /** A PID provider can name any index, so a stolen token could revoke the fleet. This slows that down. */
  chargeRevocation({ name, role }: Identity, limit: number): void {
    if (role !== 'pid_provider') return;
    const now = performance.now() / 1000;
    const last = this.#revocations.get(name);
    const hour = last && now < last.until ? last : { until: now + HOUR, count: 0 };
    this.#revocations.set(name, hour);
    if (++hour.count <= limit) return;
    const retryAfter = Math.ceil(hour.until - now);
    throw new Refusal('RATE_LIMITED', `a PID provider may ask for ${limit} revocations an hour`, { retryAfter });
  }

  /** Answers the Set-Cookie value of a new session. */
  signIn(request: FastifyRequest, token: string): string {
    const tokenHash = hashOf(token.trim());
    if (!this.#operators.has(tokenHash)) throw new Refusal('UNAUTHORIZED', "this is no operator's token");
    const [oldest] = this.#sessions.keys();
    if (oldest && this.#sessions.size >= MAX_SESSIONS) this.#sessions.delete(oldest);
    const id = newSecret();
    this.#sessions.set(hashOf(id), {
      tokenHash,
      formToken: newSecret(),
      startedAt: this.#clock(),
    });
    return this.#cookie(request, id);
  }

  /** Answers the Set-Cookie value that removes the cookie. */
  signOut(request: FastifyRequest): string {
    this.#sessions.delete(this.#sessionHash(request));
    return `${this.#cookie(request, '')}; Max-Age=0`;
  }

  sessionOf(request: FastifyRequest): (Session & Identity) | undefined {
    const session = this.#sessions.get(this.#sessionHash(request));
    const operator = session && this.#operators.get(session.tokenHash);
    if (!session || !operator) return undefined;
    // One from the future began under a wrong clock, and would last until that time has come.
    const age = this.#clock() - session.startedAt;
    return age > -MINUTE && age < SESSION_LIFETIME ? { ...session, ...operator } : undefined;
  }

  #sessionHash({ headers }: FastifyRequest): string {
    return hashOf(new RegExp(`(?:^|; *)${this.#cookieName}=([\\w-]+)`).exec(headers.cookie ?? '')?.[1] ?? '');
  }

  #cookie({ protocol }: FastifyRequest, value: string): string {
    return `${this.#cookieName}=${value}; Path=/; HttpOnly; SameSite=Strict${protocol === 'https' ? '; Secure' : ''}`;
  }
}

function bearerHash({ headers }: FastifyRequest): string {
  return hashOf(/^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '');
}
