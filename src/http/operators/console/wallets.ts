// Looking up a wallet, and revoking it.
import type { WalletView } from '../../../backend/operator.js';
import { Refusal } from '../../../protocol/codes.js';
import { type Content, type Html, html } from '../../plumbing/html.js';
import { card, facts, field, type Page, postForm, reasonField, success, tag, time, type Visit } from './parts.js';
import { auditTable, PLATFORM_NAMES } from './reports.js';

function revocationForm(visit: Visit, { thumbprint }: WalletView): Html {
  const controls = html`${reasonField()}
<label class="check"><input type="checkbox" name="confirm" value="yes" required>I know that this cannot be undone, and that the app may wipe itself.</label>
<button class="bad">Revoke wallet</button>`;
  return html`<h3>Revoke it</h3>${postForm(visit, '/wallets/revoke', { id: thumbprint }, controls)}`;
}

async function walletCard(visit: Visit, wallet: WalletView): Promise<Html> {
  const { thumbprint, status, registered_at, revoked_at, device } = wallet;
  const records = await visit.operator.audit({ limit: 10, subject: thumbprint });
  return card(
    ['Wallet ', tag(status === 'active' ? 'good' : 'bad', status)],
    facts({
      'Wallet id': wallet.wb_wi_id ? html`<code>${wallet.wb_wi_id}</code>` : 'no account',
      'Auth key': html`<code>${thumbprint}</code>`,
      Registered: registered_at && time(registered_at),
      Revoked: revoked_at && time(revoked_at),
      'Valid entries': wallet.valid_entries,
      'MDVM ids': wallet.mdvm_ids.map(
        ({ issuer, mdvm_wi_id }) => html`<div><code>${mdvm_wi_id}</code> at ${issuer}</div>`,
      ),
      Model: device?.model,
      System: device && `${PLATFORM_NAMES[device.platform]} ${device.os_version}`,
      'Patch level': device?.patch_level,
      App: device?.app,
      'Last checked': device && time(device.renewed_at),
      Finding: device?.finding,
    }),
    records.length > 0 && auditTable(records),
    status === 'active' && revocationForm(visit, wallet),
  );
}

export function wallets(visit: Visit, ...results: Content[]): Page {
  const search = postForm(
    visit,
    '/wallets',
    {},
    field(visit.form, 'id', 'Id', {
      hint: "A wallet's or a device's id, the auth key's thumbprint, or a revocation code.",
      isRequired: true,
    }),
    field(visit.form, 'issuer', 'Outside MDVM', {
      hint: 'Only with a device id that an outside MDVM gave: its issuer.',
    }),
    html`<button>Look up</button>`,
  );
  return { title: 'Wallets', main: [results, card('Look up a wallet', search)] };
}

export async function lookUp(visit: Visit, notice?: Html): Promise<Page> {
  const found = await visit.operator.lookUp(visit.form.id ?? '', visit.form.issuer);
  if (found.length === 0) throw new Refusal('ACCOUNT_NOT_FOUND', 'no wallet or device has this id');
  return wallets(visit, notice, await Promise.all(found.map((wallet) => walletCard(visit, wallet))));
}

export async function revoke(visit: Visit): Promise<Page> {
  const { id = '', reason = '', confirm } = visit.form;
  if (confirm !== 'yes') throw new Refusal('BAD_REQUEST', 'tick the box to confirm the revocation');
  const revoked = await visit.operator.revoke(id, undefined, reason);
  return lookUp(visit, success(revoked > 0 ? 'The wallet is revoked.' : 'The wallet was already revoked.'));
}
