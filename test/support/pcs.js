// The commands of pcs without a process each, and seeded random clusters written in them.
import { writeFileSync } from 'node:fs';
import { runPcs } from '#src/cli/ha/pcs.js';
import { exportCib } from '#src/cluster/cib/export.js';
import { formatXml } from '#src/cluster/cib/xml.js';
import { EMPTY_CLUSTER } from '#src/cluster/public/resources.js';

/** `line` is split at blanks. `target` is a CIB file or a `ResourceManager`. Gives `{ status, stdout, stderr }`. */
export async function pcs(target, line) {
  const result = { stdout: '', stderr: '' };
  const args = [
    ...(typeof target === 'string' ? ['-f', target] : []),
    ...(Array.isArray(line) ? line : line.split(' ')),
  ];
  const status = await runPcs(args, {
    out: (text) => (result.stdout += text),
    error: (text) => (result.stderr += text),
    connect: async () => target,
  });
  return { status, ...result };
}

/** Runs commands that must succeed, and returns what the last printed. */
export async function mustPcs(target, ...lines) {
  let last;
  for (const line of lines) {
    last = await pcs(target, line);
    if (last.status !== 0) throw new Error(`${line}: ${last.stderr}`);
  }
  return last?.stdout;
}

export function emptyCluster(names) {
  return { ...EMPTY_CLUSTER, nodes: names.map((name) => ({ name, attributes: {} })) };
}

export function writeEmptyCib(file, names) {
  const nodes = names.map((name) => ({ name, presence: 'offline', attributes: {}, resources: [] }));
  writeFileSync(
    file,
    formatXml(exportCib(emptyCluster(names), 1, { state: { quorate: true, nodes }, now: 0 })),
  );
  return file;
}

/** A small seeded generator (mulberry32). */
export function dice(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  return {
    chance: (share) => next() < share,
    pick: (...choices) => choices[Math.floor(next() * choices.length)],
  };
}

/** `{ nodes, tops, commands }`: two to four nodes, with primitives, groups, clones and constraints without loops. */
export function randomCluster(random) {
  const { chance, pick } = random;
  const nodes = ['n1', 'n2', 'n3', 'n4'].slice(0, pick(2, 2, 3, 3, 4));
  const commands = [];
  const properties = [`no-quorum-policy=${pick('stop', 'stop', 'ignore', 'freeze', 'demote')}`];
  if (chance(0.6)) commands.push('stonith create fence fence_dummy');
  else properties.push('stonith-enabled=false');
  if (chance(0.15)) properties.push('start-failure-is-fatal=false');
  commands.push(`property set ${properties.join(' ')}`);
  if (chance(0.6))
    commands.push(`resource defaults update resource-stickiness=${pick(1, 100, 100, 'INFINITY')}`);
  const tops = ['a', 'b', 'c', 'd', 'e']
    .slice(0, pick(2, 3, 4, 5))
    .map((name) => randomResource(random, name, nodes, commands));
  for (const [at, top] of tops.entries()) {
    if (chance(0.5)) commands.push(randomLocation(random, top, nodes));
    for (const earlier of tops.slice(0, at)) commands.push(...randomRelations(random, top, earlier));
  }
  const [first, second, third] = tops.map(({ id }) => id);
  if (third && chance(0.15))
    commands.push(
      `constraint order set ${first} ${second} sequential=${pick(true, false)} set ${third} --force`,
    );
  return { nodes, tops, commands };
}

function randomResource({ chance, pick }, name, nodes, commands) {
  const kind = pick(
    'primitive',
    'primitive',
    'primitive',
    'group',
    'group',
    'clone',
    'clone',
    'promotable',
    'cloned group',
  );
  const members = kind.endsWith('group')
    ? [1, 2, 3].slice(0, pick(2, 3)).map((number) => `${name}${number}`)
    : [name];
  for (const member of members) {
    const onFail = chance(0.25) ? ` on-fail=${pick('ignore', 'block', 'stop', 'standby', 'restart')}` : '';
    const meta = [
      chance(0.4) && `migration-threshold=${pick(1, 2)}`,
      kind === 'primitive' && chance(0.15) && `priority=${pick(1, 10)}`,
    ].filter(Boolean);
    const words = [
      `resource create ${member} ocf:pacemaker:${kind === 'promotable' ? 'Stateful' : 'Dummy'} --no-default-ops`,
      `op monitor interval=10s${onFail}`,
      kind === 'promotable' && 'monitor interval=9s role=Promoted',
      meta.length > 0 && `meta ${meta.join(' ')}`,
      members.length > 1 && `--group ${name}`,
    ];
    commands.push(words.filter(Boolean).join(' '));
  }
  if (kind === 'primitive' || kind === 'group') return { id: name, kind, members };
  const options = `interleave=${pick(true, false)}${chance(0.25) ? ' clone-max=2' : ''}`;
  commands.push(`resource ${kind === 'promotable' ? kind : 'clone'} ${name} ${options}`);
  // These stand in for the scores that a real agent would set.
  for (const node of kind === 'promotable' ? nodes : [])
    commands.push(`node attribute ${node} master-${name}=${pick(5, 10, 1000)}`);
  return { id: `${name}-clone`, kind, members };
}

function randomLocation({ chance, pick }, { id, kind }, nodes) {
  const [node, score] = [pick(...nodes), pick(10, 50, 150, 'INFINITY')];
  if (chance(0.7))
    return `constraint location ${id} ${pick('prefers', 'prefers', 'avoids')} ${node}=${score}`;
  const role = kind === 'promotable' && chance(0.7) ? 'role=Promoted ' : '';
  return `constraint location ${id} rule ${role}score=${pick('', '-')}${score} #uname ${pick('eq', 'ne')} ${node} or defined spare`;
}

function randomRelations({ chance, pick }, top, earlier) {
  const promoted = earlier.kind === 'promotable' && chance(0.7);
  const relations = [];
  if (chance(0.3)) {
    const score = pick('INFINITY', 'INFINITY', 'INFINITY', 200, -200, '-INFINITY');
    relations.push(
      `constraint colocation add ${top.id} with ${promoted ? 'Promoted ' : ''}${earlier.id} ${score}`,
    );
  }
  if (chance(0.3)) {
    const terms = pick('', '', '', ' kind=Optional', ' symmetrical=false');
    relations.push(
      `constraint order ${promoted ? 'promote' : 'start'} ${earlier.id} then start ${top.id}${terms}`,
    );
  }
  return relations;
}

/** Something that an operator might do next. */
export function randomChange({ pick }, { nodes, tops }) {
  const [node, { id, members }] = [pick(...nodes), pick(...tops)];
  return pick(
    `node standby ${node}`,
    `node standby ${node}`,
    'node unstandby --all',
    `node maintenance ${node}`,
    `resource disable ${pick(id, ...members)}`,
    `resource ban ${id} ${node}`,
    `resource move-with-constraint ${id} ${node}`,
    `resource unmanage ${pick(...members)}`,
    `resource update ${pick(...members)} state=/run/${node} --force`,
  );
}
