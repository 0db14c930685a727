// The page on which a person revokes a lost wallet. The code only ever travels in the body of a POST.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Settings } from '../../config/settings.js';
import { Refusal, type RevocationCause } from '../../protocol/codes.js';
import {
  CODE_LENGTH,
  findRevocationCode,
  MAX_TYPED_LENGTH,
  readRevocationCode,
} from '../../protocol/revocation-code.js';
import { refuse } from '../plumbing/errors.js';
import { type Form, formOf, type Html, html, sendPage } from '../plumbing/html.js';
import type { Service } from '../plumbing/service.js';
import { type Language, type Problem, TEXTS, type Texts } from './revoke-texts.js';

const isLanguage = (name: unknown): name is Language => name === 'de' || name === 'en';

/** The switch wins over the browser, which may be someone else's. */
function languageOf(request: FastifyRequest, form: Form): Language {
  const accepted = (request.headers['accept-language'] ?? '')
    .toLowerCase()
    .split(',', 50)
    .map((range) => ({ name: /[a-z]+/.exec(range)?.[0], weight: Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1) }))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight);
  return [form.lang, (request.query as Form).lang, ...accepted.map(({ name }) => name)].find(isLanguage) ?? 'en';
}

const pathOf = ({ public_url }: Settings): string => new URL(`${public_url}/revoke`).pathname;
const items = (texts: string[]): Html[] => texts.map((text) => html`<li>${text}</li>`);

/** A phone's input field is too narrow for the whole code, and groups of four are easier to compare. */
function inGroups(form: Form): Html {
  const typed = codeIn(form)
    .replace(/[\s-]/g, '')
    .slice(0, 2 * CODE_LENGTH);
  return html`<p class="mono">${typed.replace(/.{4}/gu, '$& ')}</p>`;
}

function send(reply: FastifyReply, settings: Settings, language: Language, title: string, main: Html): FastifyReply {
  const other = language === 'de' ? 'en' : 'de';
  const body = html`
<header><div class="narrow">
  <strong>${settings.wallet.name}</strong>
  <a href="${pathOf(settings)}?lang=${other}" lang="${other}" hreflang="${other}">${TEXTS[other].ownName}</a>
</div></header>
<main class="narrow">${main}
  ${settings.mode === 'sandbox' && html`<p class="note warn">${TEXTS[language].sandbox}</p>`}
</main>`;
  return sendPage(reply.header('vary', 'accept-language'), `${title} · ${settings.wallet.name}`, body, language);
}

function sendForm(reply: FastifyReply, settings: Settings, form: Form, problem?: Problem): FastifyReply {
  const language = languageOf(reply.request, form);
  const texts = TEXTS[language];
  const verdict = problem === 'failed' ? texts.notConfirmed : texts.notRevoked;
  const blamesCode = problem !== undefined && !['unconfirmed', 'busy', 'failed'].includes(problem);
  const before = html`<section class="card"><h2>${texts.beforeHeading}</h2><ul>${items(texts.before)}</ul></section>`;
  const main = html`
<h1>${texts.title}</h1>
${
  problem
    ? html`<div class="note bad" role="alert"><h2>${verdict}</h2><p id="problem">${texts.problems[problem]}</p>${blamesCode && inGroups(form)}</div>`
    : [html`<p>${texts.lead}</p>`, before]
}
<form class="card" method="post" action="${pathOf(settings)}" autocomplete="off">
  <input type="hidden" name="lang" value="${language}">
  <div class="field">
    <label for="code">${texts.codeLabel}</label>
    <span class="hint" id="hint">${texts.codeHint}</span>
    <input class="mono" id="code" name="wb_wi_revocation_code" type="text" required maxlength="${MAX_TYPED_LENGTH}"
      value="${form.wb_wi_revocation_code?.slice(0, MAX_TYPED_LENGTH)}" aria-invalid="${String(blamesCode)}"
      aria-describedby="${blamesCode && 'problem '}hint"
      autocomplete="off" autocapitalize="none" autocorrect="off" spellcheck="false">
  </div>
  <label class="check">
    <input type="checkbox" name="confirm" value="yes" required ${form.confirm === 'yes' && 'checked'}>${texts.confirm}
  </label>
  <button class="bad">${texts.submit}</button>
</form>
${problem && before}
<p class="soft">${texts.noCode} <a href="${settings.wallet.link}">${texts.noCodeHelp}</a>.</p>`;
  return send(reply, settings, language, problem ? verdict : texts.title, main);
}

function done(texts: Texts, isNew: boolean, cause: RevocationCause | undefined): Html {
  const { why, step = texts.newWallet } = cause ? texts.causes[cause] : {};
  return html`
<div class="note good" role="status"><h1>${texts.doneTitle}</h1><p>${isNew ? texts.done : texts.doneBefore}</p>${why && html`<p>${why}</p>`}</div>
<section class="card"><h2>${texts.nextHeading}</h2><ol>${items([...texts.next, step])}</ol></section>
<p class="soft">${texts.close}</p>`;
}

function codeIn({ wb_wi_revocation_code: typed = '' }: Form): string {
  return findRevocationCode(typed.slice(0, MAX_TYPED_LENGTH)) ?? typed;
}

function problemOf({ code, status }: Refusal, form: Form): Problem {
  if (code === 'REVOCATION_CODE_NOT_FOUND') return 'unknown';
  if (status === 429) return 'busy';
  if (status >= 500) return 'failed';
  if (codeIn(form).trim() === '') return 'empty';
  const read = readRevocationCode(codeIn(form));
  return 'fault' in read ? read.fault : 'unconfirmed';
}

export function revocationPage(app: FastifyInstance, { backend, settings }: Service): void {
  const schema = { hide: true };
  function errorHandler(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
    const form = (request.body ?? {}) as Form;
    sendForm(reply, settings, form, problemOf(refuse(reply, error), form));
  }

  app.get('/revoke', { schema, errorHandler }, (_request, reply) => sendForm(reply, settings, {}));

  const preValidation = async (request: FastifyRequest): Promise<void> => {
    request.body = formOf(request);
  };
  app.post(
    '/revoke',
    { schema, errorHandler, preValidation, config: { bucket: 'revocation', limitAt: 'preHandler' } },
    async (request, reply) => {
      const form = request.body as Form;
      if (form.confirm !== 'yes') throw new Refusal('BAD_REQUEST', 'the form must hold confirm=yes');
      const isNew = await backend.revoke(codeIn(form));
      // The revocation stands, even if its cause cannot be read.
      const cause = isNew ? undefined : await backend.revokedFor(codeIn(form)).catch(() => undefined);
      const language = languageOf(request, form);
      return send(reply, settings, language, TEXTS[language].doneTitle, done(TEXTS[language], isNew, cause));
    },
  );
}
