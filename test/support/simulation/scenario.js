// Plays a scenario file on the simulated cluster. Each line is one of the steps below; `#` begins a comment.
// The cluster has the groups x (x1, x2), which prefers node a, and y (y1, y2), which prefers node b.
import { isDeepStrictEqual } from 'node:util';
import { summaryOf } from '#src/cluster/manager/status.js';
import { ACT_STEPS } from './acts.js';
import { Site } from './site.js';

const LONGEST_WAIT_MS = 30_000;
const GUARDS = { haresources: 'nothing', 'a tie-breaker': 'tie-breaker', watchdogs: 'watchdog' };
const OPERATIONS = { starts: 'start', stops: 'stop', saves: 'save', 'fence devices': 'fence' };

const withProperty = (name, value) => (config) => ({
  properties: { values: { ...config.properties.values, [name]: value } },
});

/** A step that is a claim returns whether it holds. Claims about the log and the groups wait until they do. */
const STEPS = [
  [
    /^(\d) nodes with (quorum|fencing|haresources|a tie-breaker|watchdogs)( and failback)?$/,
    (play, size, guard, failback) => {
      play.site = new Site(1, { size: Number(size), guard: GUARDS[guard] ?? guard, failsBack: !!failback });
      play.site.boot();
      play.skipLog();
    },
  ],
  [/^(\d+(?:\.\d+)?) s pass(?:es)?$/, ({ site }, seconds) => site.world.run(seconds * 1000)],

  // Faults.
  [/^(\w) loses power$/, (play, node) => play.machine(node).reset(Infinity, 'a power cut')],
  [/^(\w) boots$/, (play, node) => play.machine(node).start()],
  [/^(\w) shuts down$/, (play, node) => play.machine(node).leave(Infinity)],
  [/^(\w) freezes for (\d+) s$/, (play, node, seconds) => play.machine(node).pause(seconds * 1000)],
  [
    /^(\w) is busy, and acts (\d+) ms late$/,
    ({ site }, node, delayMs) =>
      void (site.tickDelayMs = ({ name }) => (name === node ? Number(delayMs) : 0)),
  ],
  [/^(\w) has a slow disk$/, (play, node) => void (play.machine(node).diskDelayMs = 200)],
  [/^(\w) is cut off$/, (play, node) => play.site.world.partition([play.machine(node)])],
  [/^(\w) stops hearing (\w)$/, ({ site }, to, from) => void site.world.blocked.add(`${from}>${to}`)],
  [/^the network heals$/, ({ site }) => site.world.blocked.clear()],
  [/^(\w) cannot reach etcd$/, (play, node) => void (play.machine(node).reachesEtcd = false)],
  [/^(\w+) dies on (\w)$/, (play, resource, node) => play.machine(node).active.delete(resource)],
  [
    /^(starts|stops|saves|fence devices) (fail|work) on (\w)$/,
    (play, what, how, node) => void (play.machine(node).failing[OPERATIONS[what]] = how === 'fail' ? 1 : 0),
  ],

  // The operator.
  [
    /^on (\w): set (\S+)=(\S+)$/,
    (play, node, name, value) =>
      void (play.answer = play.site.change(play.machine(node), withProperty(name, value))),
  ],
  [
    /^on (\w): (confirm|fence) (\w)$/,
    (play, node, kind, target) =>
      void (play.answer = play.site.ask(play.machine(node), { kind, node: target })),
  ],
  [
    /^on (\w): hb_(standby|takeover)$/,
    (play, node, kind) => void (play.answer = play.site.ask(play.machine(node), { kind, groups: 'all' })),
  ],

  // Claims.
  [/^it is done$/, ({ answer }) => answer?.done === true],
  [/^it is refused: (.+)$/, ({ answer }, text) => answer?.refusal?.includes(text) === true],
  [/^(\w) logs "(.+)"$/, (play, node, text) => play.waitFor(() => play.readLogUpTo(`${node}: ${text}`))],
  [
    /^status on (\w) says "(.+)"$/,
    (play, node, text) => play.waitFor(() => play.notices(node).some((notice) => notice.includes(text))),
  ],
  [/^status on (\w) has no notices$/, (play, node) => play.waitFor(() => play.notices(node).length === 0)],
  [/^(\w) runs (nowhere|on .+)$/, (play, group, where) => play.waitFor(() => play.runs(group, where))],
  [/^(\w) still runs (nowhere|on .+)$/, (play, group, where) => play.runs(group, where)],
  [
    /^(\w) has (\S+)=(\S+) on disk$/,
    (play, node, name, value) =>
      play.waitFor(() => play.machine(node).disk.revision.config.properties.values[name] === value),
  ],
  [/^nobody has been fenced$/, ({ site }) => site.fenced.length === 0],
  [
    /^only (\w) has fenced (\w)$/,
    ({ site }, by, target) => isDeepStrictEqual(site.fenced, [`${by} fenced ${target}`]),
  ],
];

class Playback {
  site;
  answer;
  /** Claims about the log must hold in the order in which they are made. */
  #linesRead = 0;

  machine(name) {
    return this.site.machines.find((machine) => machine.name === name);
  }

  waitFor(condition) {
    return this.site.world.runUntil(condition, LONGEST_WAIT_MS);
  }

  skipLog() {
    this.#linesRead = this.site.world.story.length;
  }

  readLogUpTo(text) {
    const index = this.site.world.story.findIndex((line, at) => at >= this.#linesRead && line.includes(text));
    if (index >= 0) this.#linesRead = index + 1;
    return index >= 0;
  }

  notices(node) {
    return summaryOf(this.machine(node).manager.view()).notices;
  }

  runs(group, where) {
    return this.site.layout()[group] === where.replace(/^nowhere$|^on | and /g, '');
  }
}

/** Throws at the first line that does not hold, or during which a resource has two owners, with the log until then. */
export function playScenario(text) {
  const play = new Playback();
  for (const [index, written] of text.split('\n').entries()) {
    const line = written.replace(/#.*/, '').trim();
    if (line === '') continue;
    const [pattern, step] = [...STEPS, ...ACT_STEPS].find(([each]) => each.test(line)) ?? [];
    if (!step) throw new Error(`line ${index + 1}: there is no such step: ${line}`);
    if (step(play, ...pattern.exec(line).slice(1)) === false || play.site.violations.length > 0) {
      throw new Error(`line ${index + 1} does not hold: ${line}\n${play.site.world.story.join('\n')}`);
    }
  }
}
