// No slip in a line with a secret brings the secret into a message. test/system/config has the other outputs.
import t from 'tap';
import { importCib } from '#src/cluster/cib/import.js';
import { parseConfig } from '#src/config/dialect.js';
import { parseAuthkeys } from '#src/config/heartbeat/authkeys.js';
import { parseHaCf } from '#src/config/heartbeat/ha-cf.js';
import { parseHaresources } from '#src/config/heartbeat/haresources.js';
import { parseSettings } from '#src/config/settings/settings.js';
import { redactUrl } from '#src/util/text.js';
import { parseSnapshot } from '#src/pools/formats.js';
import { ENVIRONMENT, readCf, virtual } from '#support/ldirectord-cf.js';
import { SECRET_LINES, showsSecret, slipsOf } from '#support/secret-lines.js';

const messagesOf = ({ diagnostics }) => diagnostics.map(({ message }) => message);

async function serviceFile(text) {
  const parsed = await parseConfig(text, 'file', { ...ENVIRONMENT, inspectPath: () => 'missing' });
  const pools = parsed.value?.services.flatMap(({ pool }) => (pool ? redactUrl(pool.source.url) : []));
  return [...messagesOf(parsed), ...(pools ?? [])];
}

const OUTPUTS = {
  ldirectord: serviceFile,
  pybal: serviceFile,
  settings: (text) => messagesOf(parseSettings(text, 'file')),
  haCf: (text) => messagesOf(parseHaCf(text, 'file')),
  authkeys: (text) => messagesOf(parseAuthkeys(Buffer.from(text), 'file')),
  haresources: (text) => messagesOf(parseHaresources(text, 'file', ['a'])),
  cib: (text) => messagesOf(importCib(text, 'file', { now: 0, lenient: false })),
  pool: (text) => parseSnapshot({ kind: 'lines', text }).bad.map(({ cause }) => cause),
};

for (const [format, cases] of Object.entries(SECRET_LINES)) {
  t.test(format, async (t) => {
    for (const [around, ...lines] of cases) {
      for (const line of lines) {
        const leaks = [];
        for (const text of new Set(slipsOf(around, line))) {
          const shown = (await OUTPUTS[format](text)).find(showsSecret);
          if (shown) leaks.push({ text, shown });
        }
        t.strictSame(leaks.slice(0, 5), [], line);
      }
    }
  });
}

t.test('messages near a secret stay clear', async (t) => {
  const lines = [
    'paswd="x"',
    'schedular=wlc',
    'passwd="x"',
    'checkport=none',
    'passwd"hush=="',
    'secret="hush',
  ];
  t.strictSame((await readCf(virtual('192.0.2.1:80', lines))).messages, [
    '2: unknown directive "paswd"; did you mean "passwd"?',
    '3: unknown directive "schedular"; did you mean "scheduler"?',
    '4: warning: passwd has no effect with service=http',
    '5: checkport must be a whole number from 1 to 65535, not "none"',
    '6: "=" is missing; write passwd=VALUE',
    '7: the closing quote of secret is missing',
  ]);
});

t.test("every format names a terminal's colour codes as the cause", async (t) => {
  for (const format of ['ldirectord', 'settings', 'haCf', 'authkeys', 'haresources', 'pool']) {
    t.match((await OUTPUTS[format]('\x1b[32ma\x1b[0m\n')).join(), /colour codes/, format);
  }
});
