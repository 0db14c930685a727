// Writes docs/settings.md from the schema when run by `npm run docs`, and otherwise holds it to that.
import { expect, test } from 'vitest';
import { SCHEMA } from '../../src/config/schema/index.js';

const INTRODUCTION = `# Settings

\`npm run docs\` generates this page from \`src/config/schema\`.

- The file is YAML or JSON, in UTF-8 or UTF-16, and is named with \`--config\`. Without one, \`mode\` is \`sandbox\`.
- An unknown key is an error. A section that is given in part keeps its other defaults.
- Paths are relative to the file. A duration needs its unit: \`s\`, \`m\`, \`h\` or \`d\`.
- Each setting can come from the environment, which wins: \`wia.max_batch\` is \`ATTESTER_WIA_MAX_BATCH\`. A list is
  written there as in YAML's flow style. An unknown \`ATTESTER_\` variable is an error only if it is close to a known one.
- A secret can come from a file instead: add \`_file\` to its name, as in \`database_url_file\`.
- SIGHUP reloads \`keys\`, \`hsm\`, \`challenge.secrets\`, \`mdvm.trust\`, the files of device lists and of TLS, and the
  admin tokens. All else needs a restart.
`;

function rowsOf(path, field) {
  if (field.fields) {
    const absent = field.fallback && [`| \`${path}\` | a section | ${field.fallback} | |`];
    return [
      absent ?? [],
      ...Object.entries(field.fields).map(([name, inner]) => rowsOf(`${path}.${name}`, inner)),
    ].flat();
  }
  const row = `| \`${path}\` | ${field.kind}${field.isSecret ? ' (secret)' : ''} | ${field.fallback ?? 'required'} | ${field.doc} |`;
  return [row, ...(field.item?.fields ? rowsOf(`${path}[]`, field.item) : [])];
}

test('docs/settings.md is what the schema says', async () => {
  const entries = Object.entries(SCHEMA.fields);
  const groups = [
    ['General', entries.filter(([, { fields }]) => !fields)],
    ...entries.filter(([, { fields }]) => fields).map((entry) => [`\`${entry[0]}\``, [entry]]),
  ];
  const sections = groups.map(([heading, members]) =>
    [
      `## ${heading}`,
      '',
      '| Setting | Value | Default | Meaning |',
      '|---|---|---|---|',
      ...members.flatMap((member) => rowsOf(...member)),
      '',
    ].join('\n'),
  );
  await expect([INTRODUCTION, ...sections].join('\n')).toMatchFileSnapshot('../../docs/settings.md');
});
