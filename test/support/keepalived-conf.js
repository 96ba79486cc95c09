// keepalived.conf for tests: a machine to read it on, and random files.
import { parseKeepalived } from '#src/config/keepalived/parse.js';
import { planService } from '#src/director/plan.js';
import { formatChange } from '#src/model/ipvsadm.js';
import { reconcileTables } from '#src/model/reconcile.js';
import { ENVIRONMENT } from './ldirectord-cf.js';
import { dice } from './pcs.js';

/** A host named `east`, with the user `nobody`, and every program but those under /missing. `files` can be included. */
export function keepalivedEnvironment(files = {}) {
  return {
    ...ENVIRONMENT,
    hostId: 'east',
    routingTable: (name) => (name === 'uplink' ? 200 : undefined),
    hasAccount: async ({ user }) => user === 'nobody',
    inspectProgram: (path) =>
      path.startsWith('/missing')
        ? undefined
        : {
            path,
            isExecutable: true,
            lacksInterpreter: path.endsWith('.txt'),
            othersCanChange: path.startsWith('/home'),
          },
    includes: {
      match: async (pattern) =>
        Object.keys(files).filter((path) =>
          pattern.endsWith('*') ? path.startsWith(pattern.slice(0, -1)) : path === pattern,
        ),
      read: async (path) => ({ value: files[path], diagnostics: [] }),
    },
  };
}

export const tableOf = (services) =>
  reconcileTables(
    [],
    services.map((service) => planService(service, [])),
  ).map(formatChange);

/** Reads the text as /etc/k.conf. `messages` leave out that name. */
export async function readConf(text, { files, ...environment } = {}) {
  const { value, diagnostics } = await parseKeepalived(text, '/etc/k.conf', {
    ...keepalivedEnvironment(files),
    ...environment,
  });
  return {
    config: value,
    table: value && tableOf(value.services),
    messages: diagnostics.map(
      ({ file, line, severity, message }) =>
        `${file === '/etc/k.conf' ? '' : `${file}:`}${line}: ${severity}: ${message}`,
    ),
  };
}

/**
 * A file with the habits and slips that keepalived tolerates, whose checks all pass on a host with the ID `east`.
 * It has no server at weight 0 under a hashing scheduler, nor a service with no weight at all, where
 * Ballast differs on purpose.
 * `folder` holds the files of `included`, the program `exit`, and a file `three` with that number.
 */
export function randomConf(seed, folder) {
  const { chance, pick } = dice(seed);
  const upTo = (most) => pick(...Array.from({ length: most }, (_, index) => index + 1));
  const maybe = (share, ...lines) => (chance(share) ? [pick(...lines)] : []);
  const shuffled = (items) =>
    items
      .map((item) => [upTo(100), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  const included = {};
  const decorated = (line) =>
    line.includes('\n') || line.includes('~')
      ? line
      : pick('', '', '', '\t', '    ', '@east ', '@^west ') +
        line +
        pick('', '', '', ' # note', ' ! {', '  ');
  const block = (head, lines) => {
    if (lines.length <= 1 && !/\n|~|@west/.test(lines.join('')) && chance(0.5))
      return `${head} { ${lines.join('')} }`;
    return [head + pick(' {', '{', '\n{', '\n\n# why\n{'), ...lines.map(decorated), '}'].join('\n');
  };
  const perhapsIncluded = (text) => {
    if (!chance(0.15)) return text;
    const name = `${seed}-${Object.keys(included).length}`;
    included[`${name}.inc`] = `${text}\n`;
    return `\ninclude ${pick(`${name}.inc`, `${folder}/${name}.in?`, `${name}.{inc,none}`)}\n`;
  };
  const method = () =>
    pick('NAT', 'DR', 'DR', 'TUN', 'dr', 'TUN type gue port 6080', 'TUN type gre csum', 'TUN type ipip');
  const checker = () =>
    pick(
      block('MISC_CHECK', ['misc_path /bin/true', 'warmup 0']),
      block('MISC_CHECK', [`misc_path "${folder}/exit ${pick(0, 5, 40)}"`, 'misc_dynamic', 'warmup 0']),
      block('MISC_CHECK', ['misc_path /missing/program']),
      block('FILE_CHECK', ['track_file three', ...maybe(0.6, 'weight 2', 'weight -1 reverse')]),
    );

  function service(number) {
    const six = chance(0.2);
    const address = (net, host) => (six ? `2001:db8:${net}::${host}` : `198.18.${net}.${host}`);
    const port = pick(80, 80, 443, 53);
    const scheduler = pick('rr', 'wrr', 'lc', 'sh', 'mh', 'sed', 'wrr;', 'WRR');
    const mayBeZero = !/^[sm]h$/.test(scheduler);
    const kind = pick('address', 'address', 'address', 'mark', 'group');
    const head = {
      address: `${address(number, 1)} ${chance(0.1) ? 0 : port}`,
      mark: `fwmark ${number}`,
      group: `group g${number}`,
    }[kind];
    const group = block(`virtual_server_group g${number}`, [
      `${address(number, pick('1', '1-3'))} ${port}`,
      ...maybe(0.5, `${address(number, 9)} 8443`),
      ...maybe(six ? 0 : 0.3, `fwmark ${number}`),
    ]);
    const serverPort = () => (head.endsWith(' 0') ? ' 0' : pick(` ${port}`, ` ${port}`, ' 8080', ''));
    const real = (host) =>
      block(
        `real_server ${address(100, host)}${serverPort()}`,
        shuffled([
          ...maybe(
            0.7,
            `weight ${upTo(200)}`,
            'weight 5x',
            'weight "7"',
            'weight 9 uthreshold 500',
            'weight -1',
            'weight 70000',
            'weight ${W}',
            ...(mayBeZero && host > 1 ? ['weight 0', "weight '5'"] : []),
          ),
          ...maybe(0.2, 'uthreshold 100', 'uthreshold 100\nlthreshold 10', 'uthreshold 20x'),
          ...maybe(0.2, `lvs_method ${method()}`, 'lb_kind TUN'),
          ...maybe(0.2, 'inhibit_on_failure', 'nb_get_retry 3', '@west weight 99', '@east virtualhost x'),
          ...maybe(0.3, checker()),
        ]),
      );
    const reals = Array.from({ length: upTo(4) }, (_, index) => perhapsIncluded(real(index + 1)));
    const settings = shuffled([
      ...maybe(0.9, `${pick('lb_algo', 'lvs_sched')} ${scheduler}`),
      ...maybe(0.8, `${pick('lb_kind', 'lvs_method')} ${method()}`),
      ...maybe(
        0.8,
        'protocol TCP',
        'protocol TCP',
        'protocol tcp',
        'protocol UDP',
        'protocol SCTP',
        'protocol TCP;',
      ),
      ...maybe(
        0.4,
        'persistence_timeout',
        'persistence_timeout 50',
        'persistence_timeout 0',
        'persistence_timeout 50s',
      ),
      ...maybe(kind === 'address' ? 0.2 : 0, `persistence_granularity ${six ? 64 : '255.255.255.0'}`),
      ...maybe(0.4, 'sh-port', 'sh-fallback', 'mh-port', 'mh-fallback', 'flag-3', 'ops'),
      ...maybe(
        0.3,
        'weight 4',
        'weight 0',
        'nat_mask 255.255.255.0',
        'inhibit_on_failure',
        'omega',
        'quorum 1',
        'quorum 2',
        'quorum 0',
      ),
      ...maybe(
        mayBeZero ? 0.3 : 0,
        `sorry_server ${address(101, 1)}${serverPort()}${pick('', '\nsorry_server_inhibit')}`,
      ),
    ]);
    const loop = pick(`~SEQ(N${number}, 11, 2, 15)`, `~LST(N${number}, 21, 23)`, `~SEQ(N${number}, 32, 31)`);
    const more = maybe(
      0.3,
      `${loop} real_server ${address(102, `\${N${number}}`)}${serverPort()} { weight \${N${number}} }`,
    );
    const again = block(`virtual_server ${head}`, [
      ...settings.filter((line) => /^protocol|_kind|_method/.test(line)),
      'lb_algo lc',
      `real_server ${address(100, 1)}${serverPort()} { weight 77 }`,
      real(9),
    ]);
    const members = chance(0.8) ? [...settings, ...reals, ...more] : [...reals, ...more, ...settings];
    return [
      ...(kind === 'group' ? [group] : []),
      perhapsIncluded(block(`virtual_server ${head}`, members)),
      ...maybe(0.1, '}'),
      ...maybe(kind === 'address' ? 0.2 : 0, again),
    ];
  }

  const services = Array.from({ length: 1 + upTo(3) }, (_, index) => service(index + 1)).flat();
  const text = [`$W=${upTo(50)}`, block('track_file three', [`file ${folder}/three`]), ...services, ''].join(
    '\n',
  );
  return { text: chance(0.2) ? text.replaceAll('\n', '\r\n') : text, included };
}
