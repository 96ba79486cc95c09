// Asks the real pcs and crm_simulate, and puts their answers in a form that ours can be compared with.
import { readFileSync } from 'node:fs';
import { loadCib } from '#src/cluster/cib/load.js';
import { placementLines } from '#src/cluster/status/placement-text.js';
import { below, parseXml } from '#src/cluster/cib/xml.js';
import { withoutInstance } from '#src/cluster/placement/definitions.js';
import { place } from '#src/cluster/placement/place.js';
import { Diagnostics, formatDiagnostic } from '#src/util/diagnostic.js';
import { run } from '#support/process.js';

// pcs takes most of a second to load, so it is loaded once and forked for each command.
const PCS_BATCH = `
import json, os, sys
from pcs import app
statuses = []
for args in json.load(sys.stdin):
    pid = os.fork()
    if pid == 0:
        os.dup2(2, 1)
        app.main(args)
        sys.exit(0)
    statuses.append(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
print(json.dumps(statuses))
`;

/** Runs each line as `pcs -f FILE ...`, and gives `{ statuses, output }`. */
export async function realPcs(file, lines) {
  const input = JSON.stringify(lines.map((line) => ['-f', file, ...line.split(' ')]));
  const { status, stdout, stderr } = await run(['/usr/bin/python3', '-c', PCS_BATCH], {
    input,
    timeout: 600_000,
  });
  if (status !== 0) throw new Error(`pcs failed: ${stderr}`);
  return { statuses: JSON.parse(stdout), output: stderr };
}

export async function readCib(file) {
  const { value, diagnostics } = await loadCib(file, true);
  if (!value) throw new Error(diagnostics.map(formatDiagnostic).join('\n'));
  return value;
}

const VERBS = ['start', 'stop', 'promote', 'demote'];
const parse = (text) => parseXml(text, new Diagnostics('crm_simulate'));
const descendants = (parent) => parent.children.flatMap((child) => [child, ...descendants(child)]);

/** `steps` maps an id to `{ name, after }`. Gives the names, and "A < B" wherever B waits for A, however indirectly. */
function flatten(steps) {
  const order = new Set();
  for (const { name, after } of [...steps.values()].filter((step) => step.name)) {
    const reached = new Set(after);
    for (const id of reached) for (const earlier of steps.get(id)?.after ?? []) reached.add(earlier);
    for (const id of reached) if (steps.get(id)?.name) order.add(`${steps.get(id).name} < ${name}`);
  }
  return { actions: [...new Set([...steps.values()].flatMap(({ name }) => name ?? []))].sort(), order };
}

function graphSteps(graph) {
  const entries = below(graph, 'synapse').map((synapse) => {
    const [action] = below(synapse, 'action_set')[0].children;
    const { id, operation, on_node: node } = action.attributes;
    const resource = below(action, 'primitive')[0]?.attributes.id;
    const fencing = operation === 'stonith' ? `fence ${node}` : undefined;
    const name =
      resource && VERBS.includes(operation)
        ? `${operation} ${withoutInstance(resource)} on ${node}`
        : fencing;
    return [
      id,
      { name, after: below(synapse, 'inputs', 'trigger').map(({ children }) => children[0].attributes.id) },
    ];
  });
  return new Map(entries);
}

/** Injects `events` into `file`. Leaves what Pacemaker decided on in `input`, and the outcome in `output`. Undefined if it finds its own plan invalid. */
export async function theirDecision(file, events, { input, output }) {
  const graph = `${output}.graph`;
  const {
    status,
    stdout: printed,
    output: all,
  } = await run([
    'crm_simulate',
    '-x',
    file,
    ...events,
    '-I',
    input,
    '-S',
    '-G',
    graph,
    '-O',
    output,
    '--output-as=xml',
  ]);
  if (status !== 0 && /invalid transition/i.test(all)) return undefined;
  if (status !== 0) throw new Error(`crm_simulate failed on ${file}: ${all.slice(-600)}`);
  const [revised] = below(parse(printed), 'revised_cluster_status', 'resources');
  const placement = descendants(revised).flatMap((resource) => {
    const { id, role } = resource.attributes;
    return below(resource, 'node').map(
      ({ attributes }) => `${withoutInstance(id)} ${role} ${attributes.name}`,
    );
  });
  return { placement: placement.sort(), ...flatten(graphSteps(parse(readFileSync(graph, 'utf8')))) };
}

export async function ourDecision(file) {
  const { config, state, decidedAt } = await readCib(file);
  const decision = place(config, state, decidedAt ?? Date.now());
  const steps = decision.actions.map(({ id, kind, resource, node, after }) => {
    const name = VERBS.includes(kind) ? `${kind} ${withoutInstance(resource)} on ${node}` : undefined;
    return [id, { name: kind === 'fence' ? id : name, after }];
  });
  return { placement: placementLines(decision), ...flatten(new Map(steps)) };
}

/** `{ kind, detail }` for the first way in which two decisions differ. We may keep more orders than Pacemaker does. */
export function difference(theirs, ours) {
  for (const kind of ['placement', 'actions']) {
    const only = (a, b, sign) =>
      a[kind].filter((line) => !b[kind].includes(line)).map((line) => `${sign}${line}`);
    const detail = [...only(theirs, ours, '-'), ...only(ours, theirs, '+')];
    if (detail.length > 0) return { kind, detail };
  }
  const detail = [...theirs.order].filter((pair) => !ours.order.has(pair));
  return detail.length > 0 ? { kind: 'order', detail } : undefined;
}
