// The console's routes, its frame, and signing in.
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify';
import { Operator } from '../../../backend/operator.js';
import type { OperatorRole } from '../../../config/schema/index.js';
import { Refusal } from '../../../protocol/codes.js';
import { refuse } from '../../plumbing/errors.js';
import { type Content, type Form, formOf, html, sendPage } from '../../plumbing/html.js';
import type { Service } from '../../plumbing/service.js';
import { type Access, checkFormToken } from '../access.js';
import { hasRight, type Right } from '../roles.js';
import { byEntry, revokeByEntry } from './by-entry.js';
import { lists, remove } from './lists.js';
import { overview } from './overview.js';
import { alert, labelled, type Page, postForm, tag, type Visit } from './parts.js';
import { audit, fleet } from './reports.js';
import { add, cancel, job, preview, sweep } from './sweeps.js';
import { lookUp, revoke, wallets } from './wallets.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    isConsole?: boolean;
  }
}

type Render = (visit: Visit) => Page | Promise<Page>;

const TABS: [url: string, name: string, render: Render, right: Right][] = [
  ['/', 'Overview', overview, 'read reports'],
  ['/fleet', 'Fleet', fleet, 'read reports'],
  ['/wallets', 'Wallets', wallets, 'look up and revoke wallets'],
  ['/by-entry', 'Revoke by entry', byEntry, 'revoke by status entry'],
  ['/lists', 'Device lists', lists, 'read reports'],
  ['/audit', 'Audit', audit, 'read reports'],
];

const PAGES: typeof TABS = [...TABS, ['/lists/job', 'Job', job, 'change lists and sweep']];

/** With the page to show again, as it was filled in, when the action is refused. */
const ACTIONS: [url: string, act: Render, fallback: Render, right: Right][] = [
  ['/wallets', lookUp, wallets, 'look up and revoke wallets'],
  ['/wallets/revoke', revoke, wallets, 'look up and revoke wallets'],
  ['/by-entry', revokeByEntry, byEntry, 'revoke by status entry'],
  ['/lists/preview', preview, lists, 'change lists and sweep'],
  ['/lists/add', add, lists, 'change lists and sweep'],
  ['/lists/remove', remove, lists, 'change lists and sweep'],
  ['/lists/sweep', sweep, lists, 'change lists and sweep'],
  ['/lists/cancel', cancel, lists, 'change lists and sweep'],
];

const tabsOf = (role: OperatorRole): typeof TABS => TABS.filter(([, , , right]) => hasRight(role, right));
const homeOf = (role: OperatorRole | undefined): string => (role && tabsOf(role)[0]?.[0]) ?? '/';

function brand({ settings }: Service): Content {
  return html`<span><strong>${settings.wallet.name}</strong> ${settings.mode === 'sandbox' && tag('warn', 'sandbox')}</span>`;
}

function sendFramed(reply: FastifyReply, visit: Visit, { title, main, reloadFrom }: Page): FastifyReply {
  if (reloadFrom) reply.header('refresh', `3; url=${reloadFrom}`);
  const section = `/${reply.request.routeOptions.url?.split('/')[1]}`;
  const { role } = visit.operator;
  const tabs = tabsOf(role).map(
    ([url, name]) => html`<a href="${url}" ${url === section && html`aria-current="page"`}>${name}</a>`,
  );
  const body = html`
<header><div>
  ${brand(visit.service)}
  <nav class="tabs" aria-label="Console">${tabs}${hasRight(role, 'read the reference') && html`<a href="/docs">API</a>`}</nav>
  ${postForm(visit, '/sign-out', {}, html`<span class="soft">${visit.operator.name}</span><button class="quiet">Sign out</button>`)}
</div></header>
<main><h1>${title}</h1>${alert(visit.problem)}${main}</main>`;
  return sendPage(reply, `${title} · Console`, body);
}

function sendSignIn(reply: FastifyReply, service: Service, problem: string | undefined): FastifyReply {
  const hint =
    'From admin.token or admin.operators. A sandbox keeps its own in sandbox-keys/admin-token, in its data folder.';
  const body = html`
<header><div class="narrow">${brand(service)}</div></header>
<main class="narrow"><h1>Operator console</h1>${alert(problem)}
<form class="card" method="post" action="/sign-in">
  ${labelled('Your token', hint, html`<input type="password" name="token" autocomplete="current-password" required>`)}
  <button>Sign in</button>
</form></main>`;
  return sendPage(reply, 'Sign in · Console', body);
}

export function consoleRoutes(app: FastifyInstance, service: Service, access: Access): void {
  function visitOf(request: FastifyRequest): Visit {
    const session = access.sessionOf(request);
    if (!session) throw new Refusal('UNAUTHORIZED', 'your session has ended; sign in again');
    const isPost = request.method === 'POST';
    const form: Form = isPost ? formOf(request) : Object.fromEntries(new URLSearchParams(request.url.split('?')[1]));
    if (isPost) checkFormToken(session, form.form_token);
    return {
      service,
      access,
      form,
      operator: new Operator(service, session.name, session.role),
      formToken: session.formToken,
    };
  }

  function errorHandler(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
    const { code, message } = refuse(reply, error);
    if (code === 'UNAUTHORIZED') sendSignIn(reply, service, request.method === 'POST' ? message : undefined);
    else
      sendPage(
        reply,
        'Not done · Console',
        html`<main class="narrow"><h1>Not done</h1>${alert(message)}<p><a href="${homeOf(access.sessionOf(request)?.role)}">Back to the console</a></p></main>`,
      );
  }
  const needing = (right: Right): RouteShorthandOptions => ({
    schema: { hide: true },
    config: { isConsole: true, right },
    errorHandler,
  });

  for (const [url, , render, right] of PAGES) {
    app.get(url, needing(right), async (request, reply) => {
      const visit = visitOf(request);
      return sendFramed(reply, visit, await render(visit));
    });
  }
  for (const [url, act, fallback, right] of ACTIONS) {
    app.post(url, needing(right), async (request, reply) => {
      const visit = visitOf(request);
      try {
        return sendFramed(reply, visit, await act(visit));
      } catch (error) {
        const refused = { ...visit, problem: refuse(reply, error).message };
        return sendFramed(reply, refused, await fallback(refused));
      }
    });
  }
  app.post('/sign-in', needing('sign in and out'), (request, reply) => {
    const { token = '' } = formOf(request);
    return reply
      .header('set-cookie', access.signIn(request, token))
      .redirect(homeOf(access.holderOf(token)?.role), 303);
  });
  app.post('/sign-out', needing('sign in and out'), (request, reply) => {
    visitOf(request);
    return reply.header('set-cookie', access.signOut(request)).redirect('/', 303);
  });
}
