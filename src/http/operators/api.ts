// The operator's API. Ids travel in bodies, so that they reach no proxy's log.
import { type Static, type TSchema, Type } from '@sinclair/typebox';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { Operator } from '../../backend/operator.js';
import { sourceOf } from '../../config/document.js';
import { parseLeakedKeys } from '../../devices/serial-lists.js';
import type { OperatorLists } from '../../devices/threats.js';
import { readClasses } from '../../devices/vulnerable-classes.js';
import { certificateExpiry } from '../../keys/expiry.js';
import type { Code } from '../../protocol/codes.js';
import { DAY, isoTime } from '../../protocol/time.js';
import { example, noContent, route } from '../plumbing/route.js';
import type { Service } from '../plumbing/service.js';
import type { Access } from './access.js';

const AUDIT_PAGE = 100;
const errors: Code[] = ['UNAUTHORIZED', 'FORBIDDEN', 'DB_UNAVAILABLE'];

const text = (description: string, value: string): ReturnType<typeof Type.String> =>
  Type.String(example(description, value));
const count = (description: string, value: number): TSchema => Type.Integer(example(description, value));
const objects = (description: string, value: object): TSchema =>
  Type.Array(Type.Object({}), example(description, [value]));
const ok = (members: Record<string, TSchema>): Record<number, object> => ({
  200: Type.Object(members, { description: 'Done.' }),
});

const REASON = text('For the audit record: one line.', 'Reported stolen, ticket 4711');
const WALLET = {
  id: text(
    "A wb_wi_id, an mdvm_wi_id, the auth key's thumbprint, or a revocation code.",
    '0b6f1c52-7d0e-4b7a-9a43-5e2f8c1d6a90',
  ),
  issuer: Type.Optional(text("With an outside MDVM's mdvm_wi_id: that MDVM's iss.", 'https://mdvm.example')),
};
const CLASS = {
  id: 'boot-rom-flaw',
  classification: 'UNFIXABLE',
  affectedClasses: [{ attestationIdModel: 'Example 7' }],
};
const LISTS = Type.Object({
  classes: Type.Optional(objects('Vulnerable classes, as the entries of their file.', CLASS)),
  leaked_keys: Type.Optional(
    Type.Array(Type.String(), example('Certificate serial numbers in hex.', ['c35747a084470c31'])),
  ),
});
const REPORT = ok({
  scanned: count('Devices that were not revoked before.', 5120),
  fixable: count('Those that are blocked until an update.', 0),
  unfixable: count('Those that no update can fix.', 31),
  revoked: count('Those that this call revoked.', 0),
  causes: Type.Object({}, example('Devices by cause.', { 'class boot-rom-flaw': 31 })),
  limit: Type.Optional(count('With mdvm.max_sweep_percent: how many devices a sweep may revoke.', 256)),
});

function listsOf({ classes = [], leaked_keys = [] }: Static<typeof LISTS>): OperatorLists {
  return {
    classes: readClasses(sourceOf({ entries: classes }, 'classes')),
    leakedKeys: parseLeakedKeys(leaked_keys.join('\n'), 'leaked_keys'),
  };
}

type OperatorOf = (request: FastifyRequest) => Operator;

function walletRoutes(app: FastifyInstance, operator: OperatorOf): void {
  const common = { method: 'POST', tag: 'Wallets', errors } as const;
  const wallet = {
    thumbprint: 'NzbLsXh8…',
    wb_wi_id: '0b6f1c52-…',
    status: 'active',
    valid_entries: 20,
    device: { platform: 'ios' },
  };
  route(
    app,
    {
      ...common,
      url: '/api/wallets/lookup',
      summary: 'Look up a wallet',
      body: Type.Object(WALLET),
      answers: ok({ wallets: objects('Those with this id.', wallet) }),
    },
    async (request) => ({ wallets: await operator(request).lookUp(request.body.id, request.body.issuer) }),
  );
  route(
    app,
    {
      ...common,
      url: '/api/wallets/revoke',
      summary: 'Revoke a wallet and its device',
      body: Type.Object({ ...WALLET, reason: REASON }),
      answers: ok({ revoked: count('Wallets that were not revoked before.', 1) }),
      errors: [...errors, 'ACCOUNT_NOT_FOUND'],
    },
    async (request) => ({
      revoked: await operator(request).revoke(request.body.id, request.body.issuer, request.body.reason),
    }),
  );
}

function listRoutes(app: FastifyInstance, operator: OperatorOf): void {
  const common = { method: 'POST', tag: 'Device lists', errors } as const;
  const lists = (description: string): TSchema => Type.Object(LISTS.properties, { description });
  route(
    app,
    {
      ...common,
      method: 'GET',
      url: '/api/lists',
      summary: 'Get the lists',
      answers: ok({ stored: lists('Added by operators.'), from_files: lists("From the settings' files.") }),
    },
    (request) => operator(request).devices.lists(),
  );
  route(
    app,
    {
      ...common,
      url: '/api/lists/preview',
      summary: 'Count the devices that entries would hit',
      description: 'It changes nothing.',
      body: LISTS,
      answers: REPORT,
    },
    (request) => operator(request).devices.preview(listsOf(request.body)),
  );
  route(
    app,
    {
      ...common,
      url: '/api/lists/add',
      summary: 'Add classes or leaked keys',
      description:
        'Their devices get no more tokens or WIAs. Only a sweep revokes them. Of a whole chain of serials, only the one after the leaf is added.',
      body: Type.Object({ ...LISTS.properties, reason: REASON }),
      answers: { 204: noContent('Added.') },
    },
    async (request, reply) => {
      await operator(request).devices.add(listsOf(request.body), request.body.reason);
      reply.code(204);
    },
  );
  route(
    app,
    {
      ...common,
      url: '/api/lists/remove',
      summary: 'Remove a class or a leaked key',
      description: 'What was revoked stays revoked.',
      body: Type.Object({
        kind: Type.Unsafe<'class' | 'leaked-key'>({
          type: 'string',
          enum: ['class', 'leaked-key'],
          description: 'class or leaked-key.',
        }),
        id: text("The class's id, or the serial number.", 'boot-rom-flaw'),
        reason: REASON,
      }),
      answers: { 204: noContent('Removed.') },
      errors: [...errors, 'NOT_FOUND'],
    },
    async (request, reply) => {
      await operator(request).devices.remove(request.body.kind, request.body.id, request.body.reason);
      reply.code(204);
    },
  );
  route(
    app,
    {
      ...common,
      url: '/api/sweep',
      summary: 'Judge all devices by all lists',
      description: 'One that would revoke more than mdvm.max_sweep_percent of them gets 403, and revokes none.',
      body: Type.Object({
        revoke: Type.Optional(
          Type.Boolean(example('Revoke the devices that no update can fix. It needs a reason.', false)),
        ),
        reason: Type.Optional(REASON),
        allow: Type.Optional(
          Type.Integer({ minimum: 0, ...example('Revoke up to this many, although that is over the limit.', 300) }),
        ),
      }),
      answers: REPORT,
    },
    (request) =>
      operator(request).devices.sweep({
        reason: request.body.revoke ? (request.body.reason ?? '') : undefined,
        allow: request.body.allow,
      }),
  );
}

function reportRoutes(app: FastifyInstance, { store, keys, clock }: Service, operator: OperatorOf): void {
  const common = { method: 'GET', tag: 'Reports', errors } as const;
  const total = { hour: '2030-01-31T09:00:00Z', event: 'issued', total: 1200 };
  route(
    app,
    {
      ...common,
      url: '/api/activity',
      summary: 'Get the hourly totals of 30 days',
      answers: ok({
        activity: objects('An event is "issued" (WIAs), "attested" (key attestations) or an error code.', total),
      }),
    },
    async () => ({
      activity: (await store.activity.since(clock() - 30 * DAY)).map((each) => ({ ...each, hour: isoTime(each.hour) })),
    }),
  );
  const group = { platform: 'android', os: 16, patch_level: '2030-01', devices: 5120 };
  route(
    app,
    {
      ...common,
      url: '/api/fleet',
      summary: 'Count the devices',
      answers: ok({ fleet: objects('Those that are not revoked.', group) }),
    },
    async (request) => ({ fleet: await operator(request).devices.fleet() }),
  );
  const certificate = { role: 'wia', kid: 'NzbLsXh8…', state: 'signing', expires_at: '2031-01-31T09:00:00Z' };
  route(
    app,
    {
      ...common,
      url: '/api/certificates',
      summary: 'Get the expiry of each signing key',
      answers: ok({ certificates: objects('One for each key and role.', certificate) }),
    },
    () => ({
      certificates: certificateExpiry(keys, clock()).flatMap(({ role, keys }) =>
        keys.map(({ kid, state, notAfter }) => ({ role, kid, state, expires_at: isoTime(notAfter) })),
      ),
    }),
  );
  const record = {
    id: 7,
    time: '2030-01-31T09:00:00Z',
    action: 'revoke',
    subject: 'NzbLsXh8…',
    actor: 'admin',
    reason: 'Reported stolen',
  };
  route(
    app,
    {
      ...common,
      url: '/api/audit',
      summary: 'Read the audit record',
      querystring: Type.Object({
        before: Type.Optional(Type.String({ pattern: '^\\d{1,15}$', description: 'Only records with a lower id.' })),
      }),
      answers: ok({ records: objects(`Up to ${AUDIT_PAGE}, newest first.`, record) }),
      errors: [...errors, 'BAD_REQUEST'],
    },
    async (request) => {
      const { before } = request.query as { before?: string };
      return {
        records: await operator(request).audit({ limit: AUDIT_PAGE, before: before ? Number(before) : undefined }),
      };
    },
  );
}

export function apiRoutes(app: FastifyInstance, service: Service, access: Access): void {
  const operator: OperatorOf = (request) => new Operator(service, access.operatorOf(request));
  walletRoutes(app, operator);
  listRoutes(app, operator);
  reportRoutes(app, service, operator);
}
