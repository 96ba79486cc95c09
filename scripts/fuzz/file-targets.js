// The readers of what people and programs write.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesUnder, root } from '../files.js';
import { unlessRefused } from './refusals.js';

const NOW = Date.UTC(2026, 0, 1);
const samples = (pattern) =>
  filesUnder('conf')
    .filter((path) => pattern.test(path))
    .map((path) => readFileSync(join(root, path)));

/** A reader gives a value or says why not, never both, and each finding has a line. */
function valueOf({ value, diagnostics }) {
  assert.equal(
    value === undefined,
    diagnostics.some(({ severity }) => severity === 'error'),
  );
  for (const { line, message } of diagnostics) assert.ok(line >= 1 && message !== '', message);
  return value;
}

async function textTarget(seeds, read) {
  const { decodeText } = await import('#src/util/decode.js');
  assert.ok(seeds.length > 0);
  return { seeds, feed: (bytes) => read(decodeText(bytes)) };
}

async function serviceFile(pattern, more = [], included = {}) {
  const { parseConfig } = await import('#src/config/dialect.js');
  const { planService } = await import('#src/director/plan.js');
  const { formatChange } = await import('#src/model/ipvsadm.js');
  const { reconcileTables } = await import('#src/model/reconcile.js');
  const { AdvertCodec } = await import('#src/vrrp/advert.js');
  const { keepalivedEnvironment } = await import('#support/keepalived-conf.js');
  const environment = keepalivedEnvironment(included);
  return textTarget([...samples(pattern), ...more], async (text) => {
    const { services = [], vrrp } = valueOf(await parseConfig(text, 'file', environment)) ?? {};
    // Whatever is accepted fits into an advert, which a peer with the same file accepts.
    for (const instance of vrrp?.instances ?? []) {
      const codec = new AdvertCodec(instance);
      const source = instance.delivery.peers?.[0] ?? (instance.family === 4 ? '192.0.2.2' : 'fe80::2');
      const { priority, intervalMs } = instance;
      const expected = { sender: source, priority, intervalMs, otherAddresses: undefined };
      for (const packet of codec.encode(priority, source)) assert.deepEqual(codec.decode(packet), expected);
    }
    const wanted = services.map((service) => planService(service, []));
    for (const change of reconcileTables([], wanted)) {
      assert.doesNotMatch(formatChange(change), /-[wpxyfM] (NaN|undefined|Infinity|-)|\n/);
    }
  });
}

/** Scripts of pcs commands, which build random clusters. */
async function pcsScripts() {
  const { dice, randomChange, randomCluster } = await import('#support/pcs.js');
  return [1, 2, 3, 4, 5, 6].map((seed) => {
    const random = dice(seed);
    const cluster = randomCluster(random);
    return { ...cluster, commands: [...cluster.commands, randomChange(random, cluster)] };
  });
}

export const FILE_TARGETS = {
  'ldirectord.cf': () => serviceFile(/ldirectord.*\.cf$/),
  'pybal.conf': () => serviceFile(/pybal\.conf$/),

  async 'keepalived.conf'() {
    const { randomConf } = await import('#support/keepalived-conf.js');
    const { EVERY_BLOCK } = await import('#support/vrrp/conf.js');
    const files = [1, 2, 3, 4].map((seed) => randomConf(seed, '/etc'));
    const included = Object.assign({}, ...files.map((file) => file.included));
    return serviceFile(/keepalived\.conf$/, [EVERY_BLOCK, ...files.map(({ text }) => text)], included);
  },

  async 'ballast.conf'() {
    const { parseSettings } = await import('#src/config/settings/settings.js');
    const more =
      '[director]\nset-sysctls = no\n[control]\ngroup = ops\n[etcd]\nendpoints = http://127.0.0.1:2379\n' +
      '[webhook a]\nurl = "http://127.0.0.1/x"\n[cluster]\n';
    return textTarget([...samples(/ballast.*\.conf$/), more], (text) => valueOf(parseSettings(text, 'file')));
  },

  async 'perl-regex'() {
    const { compilePattern } = await import('#src/checks/regex.js');
    const { InvalidValue } = await import('#src/config/ldirectord/findings.js');
    const { perlToRe2 } = await import('#src/config/ldirectord/perl-regex.js');
    const { RE2JSSyntaxException } = await import('re2js');
    const seeds = [
      '(?i)\\A[[:alpha:]\\d-]{2,5}?\\z',
      '^(?!down)(?<n>a|b)*\\Q.\\E\\x41$',
      '(?x) a # b',
      '(?<=a)\\h+\\R',
    ];
    return textTarget(seeds, (text) =>
      unlessRefused([InvalidValue, RE2JSSyntaxException], () => compilePattern(perlToRe2(text)).test('ok\n')),
    );
  },

  async pool() {
    const { parseSnapshot, textSnapshot } = await import('#src/pools/formats.js');
    return textTarget([...samples(/\.pool/), '{"pooled": "yes", "weight": 10}'], (text) => {
      for (const snapshot of [textSnapshot(text, ''), { kind: 'keys', values: new Map([['web1', text]]) }]) {
        for (const { weight = 1 } of unlessRefused([Error], () => parseSnapshot(snapshot))?.entries ?? []) {
          assert.ok(Number.isInteger(weight) && weight >= 0);
        }
      }
    });
  },

  async 'hosts-and-resolv.conf'() {
    const { parseHosts, parseHostSources } = await import('#src/linux/name-files.js');
    const { candidateNames, parseResolvConf } = await import('#src/linux/resolv-conf.js');
    const seeds = [
      '127.0.0.1 localhost a # b\n::1 six\n',
      'search a.test b.test\ndomain c\noptions ndots:2\nnameserver fe80::1%eth0\n',
      'hosts: files mdns [NOTFOUND=return] dns\n',
    ];
    return textTarget(seeds, (text) => [
      parseHosts(text),
      parseHostSources(text),
      candidateNames('web', parseResolvConf(text)),
    ]);
  },

  async 'ha.cf'() {
    const { parseHaCf } = await import('#src/config/heartbeat/ha-cf.js');
    return textTarget(samples(/ha\.cf$/), (text) => valueOf(parseHaCf(text, 'file')));
  },

  async authkeys() {
    const { parseAuthkeys } = await import('#src/config/heartbeat/authkeys.js');
    const seeds = ['auth 1\n1 sha256 a-key\n2 crc\n3 md5 another # old\n'];
    return { seeds, feed: (bytes) => valueOf(parseAuthkeys(bytes, 'file')) };
  },

  async haresources() {
    const { parseHaCf } = await import('#src/config/heartbeat/ha-cf.js');
    const { parseHaresources } = await import('#src/config/heartbeat/haresources.js');
    const { translateHaresources } = await import('#src/config/heartbeat/translate.js');
    const config = valueOf(parseHaCf(String(samples(/ha\.cf$/)[0]), 'ha.cf'));
    return textTarget(samples(/haresources$/), (text) =>
      translateHaresources({ config, groups: valueOf(parseHaresources(text, 'file')) }),
    );
  },

  async cib() {
    const { mkdtempSync, rmSync } = await import('node:fs');
    const { tmpdir } = await import('node:os');
    const { exportCib } = await import('#src/cluster/cib/export.js');
    const { importCib } = await import('#src/cluster/cib/import.js');
    const { formatXml } = await import('#src/cluster/cib/xml.js');
    const { afterPlacement } = await import('#src/cluster/placement/forecast.js');
    const { place } = await import('#src/cluster/placement/place.js');
    const { mustPcs, writeEmptyCib } = await import('#support/pcs.js');
    const folder = mkdtempSync(join(tmpdir(), 'ballast-'));
    const seeds = [];
    for (const { nodes, commands } of await pcsScripts()) {
      const file = writeEmptyCib(join(folder, 'cib.xml'), nodes);
      await mustPcs(file, ...commands);
      const { config, state } = valueOf(importCib(readFileSync(file, 'utf8'), file, { now: NOW }));
      const online = nodes.map((name) => ({ name, presence: 'online', attributes: {}, resources: [] }));
      const before = { ...state, quorate: true, nodes: online };
      const after = afterPlacement(before, place(config, before, NOW), NOW);
      seeds.push(formatXml(exportCib(config, 1, { state: after, now: NOW })));
    }
    rmSync(folder, { recursive: true });
    return textTarget(seeds, (text) => {
      const cib = valueOf(importCib(text, 'file', { now: NOW, lenient: true }));
      if (!cib) return;
      place(cib.config, cib.state, NOW);
      formatXml(exportCib(cib.config, 1));
    });
  },

  async 'agent-metadata'() {
    const { ParseError } = await import('@xmldom/xmldom');
    const { parseMetadata } = await import('#src/cluster/agents/metadata.js');
    const seed =
      '<resource-agent name="a"><shortdesc>An agent</shortdesc><parameters><parameter name="ip" required="1">' +
      '<longdesc>An address</longdesc><content default="::1"/></parameter></parameters>' +
      '<actions><action name="start" timeout="20s"/></actions></resource-agent>';
    return textTarget([seed], (text) =>
      parseMetadata(text).catch((error) => {
        if (![Error, ParseError].includes(error.constructor)) throw error;
      }),
    );
  },

  async 'cluster-state'() {
    const { NOTHING_STORED } = await import('#src/cluster/manager/revision.js');
    const wire = await import('#src/cluster/manager/wire.js');
    const { readOverrideEntries } = await import('#src/cluster/manager/shared-overrides.js');
    const override = { serviceKey: 'a', host: 'b', action: 'depool', reason: '', by: 'c', createdAt: 1 };
    const seeds = [
      JSON.stringify(wire.writeStoredConfig(NOTHING_STORED)),
      JSON.stringify([{ key: 'a', at: 1, by: 'b', override }]),
      wire.encodeMessage({ kind: 'revision', revision: NOTHING_STORED.revision }),
      wire.encodeVote({ coordinator: 'a', epoch: 1, quorate: true, acting: true }),
    ];
    const { CodecError, parseJson } = await import('#src/util/codec.js');
    return textTarget(seeds, (text) => {
      for (const read of [wire.decodeMessage, wire.decodeVote]) unlessRefused([CodecError], () => read(text));
      for (const read of [wire.readStoredConfig, readOverrideEntries]) {
        unlessRefused([Error, CodecError], () => read(parseJson(text)));
      }
    });
  },

  async 'pcs-words'() {
    const { readOperationSpecs } = await import('#src/cli/ha/pcs/operations.js');
    const { parseRule } = await import('#src/cli/ha/pcs/rule-parser.js');
    const { WrongUsage, parseCommandLine, readPairs } = await import('#src/cli/ha/pcs/arguments.js');
    const { CommandRefused } = await import('#src/cluster/configuration/errors.js');
    const seeds = [
      ...(await pcsScripts()).flatMap(({ commands }) => commands),
      'monitor interval=10s timeout=20s start timeout=1min',
      '( #uname eq a or not_defined up ) and date in_range 2026-01-01 to duration months=1',
      'date-spec hours=9-16 weekdays=1-5 or pingd lt integer 1 or date gt 2026-W01-1T10:00:00+01:00',
    ];
    return textTarget(seeds, (text) => {
      for (const read of [parseCommandLine, readPairs, readOperationSpecs, parseRule]) {
        unlessRefused([WrongUsage, CommandRefused], () => read(text.split(' ')));
      }
    });
  },
};
