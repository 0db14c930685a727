// Pages are built with the `html` tag, which escapes every value that is not itself built with it.
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Refusal } from '../../protocol/codes.js';
import { sha256 } from '../../protocol/encoding.js';
import { STYLE } from './style.js';

class Html {
  readonly markup: string;

  constructor(markup: string) {
    this.markup = markup;
  }
}

export type { Html };
export type Content = Html | string | number | false | null | undefined | Content[];

function markupOf(content: Content): string {
  if (content instanceof Html) return content.markup;
  if (Array.isArray(content)) return content.map(markupOf).join('');
  if (content === false || content === null || content === undefined) return '';
  return String(content).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

export function html(parts: TemplateStringsArray, ...values: Content[]): Html {
  return new Html(parts.map((part, i) => part + markupOf(values[i])).join(''));
}

/** No page has a script, and none loads anything. */
const HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': [
    "default-src 'none'",
    `style-src 'sha256-${sha256(STYLE).toString('base64')}'`,
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join('; '),
  'referrer-policy': 'same-origin',
  'x-frame-options': 'DENY',
};

export function sendPage(reply: FastifyReply, title: string, body: Html, language = 'en'): FastifyReply {
  const page = html`<!doctype html>
<html lang="${language}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${new Html(STYLE)}</style>
</head>
<body>${body}</body>
</html>
`;
  return reply.headers({ ...HEADERS, 'content-language': language }).send(page.markup);
}

/** On a narrow screen, a table scrolls by itself, and a wide one stacks its cells. `label` names it for a screen reader. */
export function table(label: string, heads: string[], rows: Content[][]): Html {
  return html`<div class="scroll" role="group" aria-label="${label}" tabindex="0"><table class="${heads.length > 4 && 'wide'}">
<thead><tr>${heads.map((head) => html`<th scope="col">${head}</th>`)}</tr></thead>
<tbody>${rows.map((row) => html`<tr>${row.map((cell, i) => html`<td data-head="${heads[i]}">${cell}</td>`)}</tr>`)}</tbody>
</table></div>`;
}

export type Form = Partial<Record<string, string>>;

const MAX_FIELDS = 50;

/** The fields of a posted form. */
export function formOf({ rawBody }: FastifyRequest): Form {
  const text = rawBody.toString();
  if (text.split('&', MAX_FIELDS + 1).length > MAX_FIELDS) {
    throw new Refusal('BAD_REQUEST', `a form has at most ${MAX_FIELDS} fields`);
  }
  return Object.fromEntries(new URLSearchParams(text));
}
