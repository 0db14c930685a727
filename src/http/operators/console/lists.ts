// Vulnerable classes and leaked keys. Nothing is added or revoked before its effect has been shown.
import { sourceOf } from '../../../config/document.js';
import { InputError } from '../../../config/input-error.js';
import { parseInteger } from '../../../config/kinds.js';
import { describeIgnored, siftSerials } from '../../../devices/leaked-keys.js';
import { parseLeakedKeys } from '../../../devices/serial-lists.js';
import { isOverLimit, type SweepReport } from '../../../devices/sweep.js';
import type { OperatorLists } from '../../../devices/threats.js';
import { describeClass, readClass, type VulnerableClass } from '../../../devices/vulnerable-classes.js';
import { type Content, type Form, type Html, html, table } from '../../plumbing/html.js';
import { hasRight } from '../roles.js';
import {
  card,
  field,
  labelled,
  number,
  type Page,
  plural,
  postForm,
  reasonField,
  success,
  tag,
  type Visit,
} from './parts.js';

const MAX_SHOWN = 200;
const ANDROID_MEMBERS = [
  'attestationIdModel',
  'attestationIdProduct',
  'attestationIdDevice',
  'osVersion',
  'fixingPatchLevel',
  'appPackage',
  'appVersion',
];
const IOS_MEMBERS = ['model', 'fixingOsVersion'];
const ENTRY_FIELDS = ['leaked_keys', 'id', 'classification', 'allModels', ...ANDROID_MEMBERS, ...IOS_MEMBERS];

const pick = (form: Form, names: string[]): Form =>
  Object.fromEntries(names.filter((name) => form[name]?.trim()).map((name) => [name, form[name]]));

const allowOf = (form: Form): number | undefined => parseInteger(form.allow ?? '', 0, Number.MAX_SAFE_INTEGER);

function entriesOf(form: Form): OperatorLists {
  if (form.leaked_keys !== undefined) {
    const leakedKeys = parseLeakedKeys(form.leaked_keys, 'Serial numbers');
    if (leakedKeys.length === 0) throw new InputError('enter at least one serial number');
    return { classes: [], leakedKeys };
  }
  const widened = (platform: string): Form => (form.allModels === platform ? { allModels: platform } : {});
  const affectedClasses = [
    { ...pick(form, ANDROID_MEMBERS), ...widened('android') },
    { ...pick(form, IOS_MEMBERS), ...widened('ios') },
  ].filter((each) => Object.keys(each).length > 0);
  const entry = { id: form.id, classification: form.classification, affectedClasses };
  return { classes: [readClass(sourceOf(entry, 'The form'))], leakedKeys: [] };
}

function classRow(each: VulnerableClass): Content[] {
  const isFixable = each.classification === 'FIXABLE';
  return [each.id, tag(isFixable ? 'warn' : 'bad', isFixable ? 'fixable' : 'unfixable'), describeClass(each)];
}

function listTable(label: string, heads: string[], stored: Content[][], fromFiles: Content[][]): Content {
  const rows = [...stored.map((row) => [...row, 'operator']), ...fromFiles.map((row) => [...row, 'file'])];
  if (rows.length === 0) return html`<p class="soft">None.</p>`;
  const rest =
    rows.length > MAX_SHOWN &&
    html`<p class="soft">And ${number(rows.length - MAX_SHOWN)} more; <code>devices lists</code> prints all.</p>`;
  return [table(label, [...heads, 'From'], rows.slice(0, MAX_SHOWN)), rest];
}

function removalForm(visit: Visit, kind: 'class' | 'leaked-key', label: string): Html {
  const id = field({}, 'entry', label, {
    hint: 'Its devices are no longer blocked. What was revoked stays revoked.',
    isRequired: true,
  });
  return html`<details><summary>Remove one</summary>${postForm(visit, '/lists/remove', { kind }, id, reasonField(), html`<button>Remove</button>`)}</details>`;
}

function classForm(visit: Visit): Html {
  const { form } = visit;
  const kinds = html`<select name="classification">
<option value="FIXABLE">Yes: block until the phone is updated</option>
<option value="UNFIXABLE" ${form.classification === 'UNFIXABLE' && 'selected'}>No: block, and offer to revoke</option>
</select>`;
  const reach = html`<select name="allModels"><option value="">Only the kinds given below</option>
<option value="android" ${form.allModels === 'android' && 'selected'}>Every Android phone with these versions</option>
<option value="ios" ${form.allModels === 'ios' && 'selected'}>Every iPhone with these versions</option>
</select>`;
  const controls = html`${labelled('Which phones?', undefined, reach)}<div class="columns">
${field(form, 'id', 'Name', { hint: "Such as the advisory's number.", isRequired: true })}
${labelled('Can an update fix it?', 'Only unfixable classes can lead to revocation.', kinds)}
<fieldset><legend>Android</legend>
  ${field(form, 'attestationIdModel', 'Model')}
  ${field(form, 'attestationIdProduct', 'Product')}
  ${field(form, 'attestationIdDevice', 'Device')}
  ${field(form, 'osVersion', 'Android versions', { hint: 'A range, such as <16. Empty means all.' })}
  ${field(form, 'fixingPatchLevel', 'Fixed in patch level', { hint: 'YYYY-MM' })}
  ${field(form, 'appPackage', 'App package', { hint: 'Only for every Android phone.' })}
  ${field(form, 'appVersion', 'App version codes', { hint: 'A range, such as >=100 <120.' })}
</fieldset>
<fieldset><legend>iOS</legend>
  ${field(form, 'model', 'Hardware identifier', { hint: 'Such as iPhone15,3' })}
  ${field(form, 'fixingOsVersion', 'Fixed in iOS version')}
</fieldset></div>
<button>Preview the class</button>`;
  return postForm(visit, '/lists/preview', {}, controls);
}

export async function lists(visit: Visit, notice?: Html): Promise<Page> {
  const { stored, from_files } = await visit.operator.devices.lists();
  const mayChange = hasRight(visit.operator.role, 'change lists and sweep');
  const keyRow = (serial: string): Content[] => [html`<code>${serial}</code>`];
  const serials = html`<textarea class="mono" name="leaked_keys" rows="3" required>${visit.form.leaked_keys}</textarea>`;
  const main = html`${notice}
${card(
  'Vulnerable classes',
  listTable(
    'Vulnerable classes',
    ['Name', 'Kind', 'Devices'],
    stored.classes.map(classRow),
    from_files.classes.map(classRow),
  ),
  mayChange && stored.classes.length > 0 && removalForm(visit, 'class', 'Class to remove'),
)}
${mayChange && card('Add a class', classForm(visit))}
<div class="columns">
${card(
  'Leaked attestation keys',
  listTable('Leaked keys', ['Serial number'], stored.leaked_keys.map(keyRow), from_files.leaked_keys.map(keyRow)),
  mayChange && stored.leaked_keys.length > 0 && removalForm(visit, 'leaked-key', 'Key to remove'),
  mayChange &&
    postForm(
      visit,
      '/lists/preview',
      {},
      labelled('Serial numbers', 'In hex, one a line. Of a chain, that of the certificate after the leaf.', serials),
      html`<button>Preview the keys</button>`,
    ),
)}
${
  mayChange &&
  card(
    'Sweep',
    html`<p>Judge every registered device by these lists and by Google's. You see the result before anything is revoked.</p>`,
    postForm(
      visit,
      '/lists/sweep',
      {},
      html`<label class="check"><input type="checkbox" name="compromised" value="yes">Also offer to revoke phones that a renewal showed to be compromised.</label><button>Preview a sweep</button>`,
    ),
  )
}
</div>`;
  return { title: 'Device lists', main };
}

function effect(visit: Visit, report: SweepReport, action: string, hidden: Form, ...otherButtons: Html[]): Html {
  const { scanned, fixable, unfixable, causes } = report;
  const revoke =
    unfixable > 0 && html`<button class="bad" name="revoke" value="yes">Revoke ${plural(unfixable, 'device')}</button>`;
  const buttons = html`<div class="buttons">${otherButtons}${revoke}<a href="/lists">Cancel</a></div>`;
  const allow =
    isOverLimit(report) &&
    field({}, 'allow', 'Devices to revoke', {
      hint: `This is more of the fleet than mdvm.max_sweep_percent allows. To revoke all the same, type ${unfixable}.`,
    });
  const rows = Object.entries(causes).map(([cause, devices]) => [cause, number(devices)]);
  return card(
    'Effect',
    html`<p class="soft"><span class="figure">${number(fixable + unfixable)}</span> of ${plural(scanned, 'device')} would be hit</p>`,
    rows.length > 0 && table('Devices by cause', ['Cause', 'Devices'], rows),
    fixable > 0 &&
      html`<p class="note warn">An update can fix ${plural(fixable, 'device')}. Until then they get no WIAs.</p>`,
    unfixable > 0 &&
      html`<p class="note bad">No update can fix ${plural(unfixable, 'device')}. Revoking them cannot be undone, and their apps may wipe themselves.</p>`,
    (revoke || otherButtons.length > 0) && postForm(visit, action, hidden, reasonField(), allow, buttons),
  );
}

export async function preview(visit: Visit): Promise<Page> {
  const entries = entriesOf(visit.form);
  const report = await visit.operator.devices.preview(entries);
  const ignored = describeIgnored(entries.leakedKeys);
  const what =
    entries.classes.length > 0
      ? table('The class', ['Name', 'Kind', 'Devices'], entries.classes.map(classRow))
      : html`<p>${plural(siftSerials(entries.leakedKeys).counted.length, 'leaked key')}</p>`;
  // It comes first, so that the Enter key never revokes.
  const block = html`<button class="${report.unfixable > 0 && 'quiet'}">Add, and only block</button>`;
  return {
    title: 'Confirm the addition',
    main: [
      card('To add', what, ignored && html`<p class="note warn">${ignored}</p>`),
      effect(visit, report, '/lists/add', pick(visit.form, ENTRY_FIELDS), block),
    ],
  };
}

export async function add(visit: Visit): Promise<Page> {
  const { operator, form } = visit;
  const [only, reason] = [entriesOf(form), form.reason ?? ''];
  await operator.devices.add(only, reason);
  const report =
    form.revoke === 'yes' ? await operator.devices.sweep({ only, reason, allow: allowOf(form) }) : undefined;
  const outcome = report
    ? `Revoked ${plural(report.revoked, 'device')}.`
    : 'Its devices are blocked, and none was revoked.';
  return lists({ ...visit, form: {} }, success(`Added. ${outcome}`));
}

export async function remove(visit: Visit): Promise<Page> {
  const { kind, entry = '', reason = '' } = visit.form;
  await visit.operator.devices.remove(kind === 'class' ? kind : 'leaked-key', entry, reason);
  return lists(visit, success('Removed.'));
}

export async function sweep(visit: Visit): Promise<Page> {
  const { operator, form } = visit;
  const compromised = form.compromised === 'yes';
  if (form.revoke !== 'yes')
    return {
      title: 'Sweep',
      main: effect(visit, await operator.devices.sweep({ compromised }), '/lists/sweep', pick(form, ['compromised'])),
    };
  const { revoked } = await operator.devices.sweep({ reason: form.reason ?? '', allow: allowOf(form), compromised });
  return lists(visit, success(`Revoked ${plural(revoked, 'device')}.`));
}
