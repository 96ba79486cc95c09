// The summary above the services, and the panels beside them.
import { badge, h, span } from './dom.js';
import { age, count, plural, timeOfDay } from './format.js';
import { shares } from './plot.js';

/** @import { Bgp, Cluster, Event, Vrrp, VrrpInstance } from '../../contract.js' */
/** @import { DashboardView } from '../dashboard.js' */
/** @import { Child } from './dom.js' */

/** The head of a service takes as much room as three servers. */
const MOST_ROWS_ABOVE_EVENTS = 18;
/** @type {Record<string, string>} */
const NODE_CONDITIONS = { online: 'serving', offline: 'failing', lost: 'failing', pending: 'waiting' };

/** @type {Record<string, string>} */
const VRRP_CONDITIONS = { master: 'serving', backup: 'waiting', init: 'waiting' };
const MOST_ADDRESSES_SHOWN = 4;

/** @param {DashboardView} view */
export function tiles({ daemon: { services, servicesReady, servers }, bgp, cluster, vrrp }) {
  const { total, pooled, failing, out, waiting } = servers;
  const remarks = [
    failing > 0 && badge('failing', `${count(failing)} failing`),
    out > 0 && badge('out', `${count(out)} taken out`),
    waiting > 0 && badge('waiting', `${count(waiting)} waiting`),
  ];
  /** @type {(title: string, up: number, all: number, word: string) => Element} */
  const upOf = (title, up, all, word) =>
    tile(title, up, all, { serving: up, failing: all - up }, [
      up < all && badge('failing', `${count(all - up)} ${word}`),
    ]);
  /** @param {string} condition */
  const nodesIn = (condition) =>
    (cluster?.nodes ?? []).filter(({ state }) => (NODE_CONDITIONS[state] ?? 'out') === condition).length;
  const showsServices = services > 0 || !vrrp;
  return [
    showsServices && upOf('Services ready', servicesReady, services, 'not ready'),
    showsServices &&
      tile(
        'Servers pooled',
        pooled,
        total,
        { serving: total - failing - out - waiting, failing, out, waiting },
        remarks,
      ),
    bgp && upOf('BGP peers established', bgp.peers.filter(isEstablished).length, bgp.peers.length, 'down'),
    vrrp && vrrpTile(vrrp),
    cluster &&
      tile(
        'Nodes online',
        nodesIn('serving'),
        cluster.nodes.length,
        Object.fromEntries(['serving', 'failing', 'out', 'waiting'].map((each) => [each, nodesIn(each)])),
        !cluster.quorate && badge('failing', 'no quorum'),
      ),
  ];
}

/**
 * @param {string} title
 * @param {number} good
 * @param {number} all
 * @param {Record<string, number>} amounts
 * @param {Child} remarks
 */
function tile(title, good, all, amounts, remarks) {
  const figure = h(
    'p',
    {},
    h('strong', {}, count(good)),
    span('muted', ` of ${count(all)}`),
    span('end', remarks),
  );
  return h('div', { class: 'card tile' }, h('h2', {}, title), figure, shares(amounts));
}

/**
 * Beside the services, and below them. Events go below, where each fits a line, unless that is out of sight.
 * @param {DashboardView} view
 */
export function panels({ daemon, bgp, cluster, vrrp, events }) {
  const beside = [
    cluster && clusterPanel(cluster),
    vrrp && vrrpPanel(vrrp, daemon.reportedAt),
    bgp && bgpPanel(bgp, daemon.reportedAt),
  ];
  const isShort = daemon.servers.total + 3 * daemon.services <= MOST_ROWS_ABOVE_EVENTS;
  return isShort ? [beside, eventPanel(events)] : [[beside, eventPanel(events)], []];
}

/**
 * @param {string} title
 * @param {Child} remark
 * @param {Child[]} body
 */
function panel(title, remark, ...body) {
  const head = h('div', { class: 'head' }, h('h2', {}, title), span('end muted', remark));
  return h('section', { class: 'card', 'aria-label': title }, head, body);
}

/**
 * @param {string} name
 * @param {Child} state
 * @param {(string | false)[]} notes
 */
function item(name, state, ...notes) {
  const note = notes.filter(Boolean).join(' · ');
  return h('li', {}, span('name', name), state, note && h('p', { class: 'muted' }, note));
}

/** @param {{ state: string }} peer */
const isEstablished = ({ state }) => state === 'established';

/**
 * @param {Bgp} bgp
 * @param {number} now
 */
function bgpPanel({ peers, routes, drain }, now) {
  const withheld = routes.filter(({ announced }) => !announced);
  /** @param {Bgp['peers'][number]} peer */
  const peerItem = (peer) =>
    item(
      peer.name,
      span(
        '',
        badge(isEstablished(peer) ? 'serving' : 'failing', peer.state),
        peer.since > 0 && span('muted', ` ${age(now - peer.since)}`),
      ),
      peer.name !== peer.address && peer.address,
      peer.asn > 0 && `AS ${peer.asn}`,
      isEstablished(peer) ? plural(peer.announcedRoutes, 'route') : peer.lastError,
      peer.bfd !== 'off' && `BFD ${peer.bfd}`,
      ...peer.warnings,
    );
  return panel(
    'BGP',
    `${count(routes.length - withheld.length)} of ${plural(routes.length, 'route')} announced`,
    list('BGP peers', [
      drain && item('This director', badge('out', drain.state), `by ${drain.by}`, drain.reason),
      peers.map(peerItem),
      withheld.map(({ address, reason }) => item(address, badge('out', 'not announced'), reason)),
    ]),
  );
}

/** @param {VrrpInstance} instance */
const conditionOf = ({ state }) => VRRP_CONDITIONS[state] ?? 'failing';

/** @param {Vrrp} vrrp */
function vrrpTile({ instances }) {
  /** @param {string} condition */
  const countOf = (condition) => instances.filter((each) => conditionOf(each) === condition).length;
  const [serving, failing, waiting] = [countOf('serving'), countOf('failing'), countOf('waiting')];
  const remark = failing > 0 && badge('failing', `${count(failing)} in fault`);
  return tile('VRRP master of', serving, instances.length, { serving, failing, waiting }, remark);
}

/**
 * @param {Vrrp} vrrp
 * @param {number} now
 */
function vrrpPanel({ instances }, now) {
  /** @param {VrrpInstance} instance */
  const instanceItem = (instance) =>
    item(
      instance.name,
      span('', badge(conditionOf(instance), instance.state), span('muted', ` ${age(now - instance.since)}`)),
      instance.reason,
      `priority ${instance.priority}`,
      instance.addresses.slice(0, MOST_ADDRESSES_SHOWN).join(', '),
      ...instance.tracked.map(
        ({ kind, name, state, reason }) => state === 'failing' && `${kind} ${name}: ${reason}`,
      ),
      ...instance.drops.map(({ sender, reason }) => `the adverts of ${sender} are dropped: ${reason}`),
      ...instance.warnings,
    );
  /** @param {VrrpInstance} instance */
  const hasProblem = (instance) =>
    conditionOf(instance) === 'failing' || instance.drops.length + instance.warnings.length > 0;
  const worstFirst = instances.toSorted((a, b) => Number(hasProblem(b)) - Number(hasProblem(a)));
  return panel(
    'VRRP',
    plural(instances.length, 'instance'),
    list('VRRP instances', worstFirst.map(instanceItem)),
  );
}

/** @param {Cluster} cluster */
function clusterPanel({ node, coordinator, quorate, nodes, resources, notices }) {
  /** @param {Cluster['nodes'][number]} node */
  const nodeItem = ({ name, state, linksDown }) =>
    item(
      name,
      badge(linksDown.length > 0 && state === 'online' ? 'out' : (NODE_CONDITIONS[state] ?? 'out'), state),
      name === node && 'this node',
      name === coordinator && 'coordinator',
      linksDown.length > 0 && `not heard on ${linksDown.join(', ')}`,
    );
  /** @param {Cluster['resources'][number]} resource */
  const resourceItem = ({ id, nodes: places, failCount, reason }) =>
    item(
      id,
      places.length > 0
        ? badge('serving', `on ${places.join(', ')}`)
        : badge(failCount > 0 ? 'failing' : 'out', 'stopped'),
      reason,
      failCount > 0 && plural(failCount, 'failure'),
    );
  return panel(
    'Cluster',
    quorate ? 'has quorum' : badge('failing', 'no quorum'),
    notices.map((notice) => h('p', { class: 'notice out' }, notice)),
    list('Nodes and resources', [nodes.map(nodeItem), resources.map(resourceItem)]),
  );
}

/** @param {readonly Event[]} events */
function eventPanel(events) {
  /** @param {Event} event */
  const eventItem = ({ happenedAt, level, source, message }) => {
    const instant = new Date(happenedAt).toISOString();
    const when = h('time', { datetime: instant, title: instant }, timeOfDay(happenedAt));
    return h('li', { class: `event ${level}` }, when, h('p', {}, h('b', {}, source), ' ', message));
  };
  return panel('Events', 'newest first', list('Recent events', events.toReversed().map(eventItem)));
}

/**
 * It may scroll, so it can take the focus.
 * @param {string} label
 * @param {Child} items
 */
function list(label, items) {
  return h('ul', { tabindex: 0, 'aria-label': label }, items);
}
