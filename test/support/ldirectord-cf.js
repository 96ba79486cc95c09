import { RE2JS } from 're2js';
import { parseLdirectord } from '#src/config/ldirectord/parse.js';
import { formatDiagnostic } from '#src/util/diagnostic.js';

const HOSTS = {
  'vip.test': '192.0.2.1',
  'a.test': '198.51.100.1',
  'b.test': '198.51.100.3',
  'six.test': '2001:db8::6',
};

/** A machine with four host names, a few service names, and every program but those under /missing. */
export const ENVIRONMENT = {
  resolver: {
    async resolve(host, family) {
      if (!Object.hasOwn(HOSTS, host) || HOSTS[host].includes(':') !== (family === 6))
        throw new Error('no such name');
      return { addresses: [HOSTS[host]], ttlMs: 1000 };
    },
  },
  servicePort: (name) => new Map(Object.entries({ http: 80, https: 443, domain: 53 })).get(name),
  inspectPath: (path) =>
    path.startsWith('/missing') ? 'missing' : /\.\w+$/.test(path) ? 'executable' : 'directory',
  hasPackage: () => false,
};

/** Reads the text of an ldirectord.cf. `messages` are its errors and warnings, without the file's name. */
export async function readCf(text, environment = {}) {
  const parsed = await parseLdirectord(text, '', { ...ENVIRONMENT, ...environment });
  const shown = parsed.diagnostics.filter(({ severity }) => severity !== 'note');
  return { ...parsed, messages: shown.map((found) => formatDiagnostic(found).slice(1)) };
}

/** A `virtual=` line with its members. */
export const virtual = (head, ...lines) =>
  [`virtual${head.startsWith('[') ? 6 : ''}=${head}\n`, ...lines.flat().map((line) => `\t${line}\n`)].join(
    '',
  );

/** Matches a translated `receive` pattern as the model says it must be matched. */
export function matcherOf({ re2, lookaround }) {
  const compiled = RE2JS.compile(re2, lookaround ? RE2JS.LOOKBEHINDS : 0);
  return (text) => compiled.test(lookaround === 'ahead' ? [...text].reverse().join('') : text);
}
