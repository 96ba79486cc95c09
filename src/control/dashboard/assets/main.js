import { h, show, span } from './dom.js';
import { age, count, plural, timeOfDay } from './format.js';
import { panels, tiles } from './panels.js';
import { serviceCard } from './services.js';

/** @import { DashboardView } from '../dashboard.js' */
/** @import { Child } from './dom.js' */

const MOST_PROBLEMS_SHOWN = 5;
const POLL_EVERY_MS = 1000;
const HIDDEN_POLL_EVERY_MS = 15_000;
const REQUEST_TIMEOUT_MS = 5000;
const TYPING_PAUSE_MS = 120;
const THEMES = ['system', 'light', 'dark'];

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const search = /** @type {HTMLInputElement} */ (byId('search'));
const problems = /** @type {HTMLInputElement} */ (byId('problems'));
const pause = byId('pause');
const serverButtons = () => /** @type {HTMLElement[]} */ ([...document.querySelectorAll('[data-server]')]);
/** @param {EventTarget | null} target */
const serverKeyOf = (target) => (target instanceof HTMLElement ? target.dataset.server : undefined);
const isPaused = () => pause.getAttribute('aria-pressed') === 'true';

/**
 * The keys of the servers whose details are shown.
 * @type {Set<string>}
 */
const opened = new Set();
/** @type {DashboardView | undefined} */
let view;
let page = 1;
/** @type {ReturnType<typeof setTimeout> | undefined} */
let timer;
/** @type {Promise<Response> | undefined} */
let latestRequest;

/** What is asked of the daemon. It is kept in the address too, so that a view can be passed on. */
function query() {
  return new URLSearchParams({
    ...(search.value.trim() && { search: search.value.trim() }),
    ...(problems.checked && { problems: '1' }),
    ...(page > 1 && { page: String(page) }),
  }).toString();
}

function readAddress() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  search.value = wanted.get('search') ?? '';
  problems.checked = wanted.has('problems');
  page = Number(wanted.get('page')) || 1;
  pollIn(0);
}

/** @param {number} wantedPage */
function goTo(wantedPage, delayMs = 0) {
  page = Math.max(1, Math.min(wantedPage, view?.pages ?? 1));
  history.replaceState(null, '', query() ? `#${query()}` : location.pathname);
  pollIn(delayMs);
}

/** @param {number} delayMs */
function pollIn(delayMs) {
  clearTimeout(timer);
  latestRequest = undefined;
  timer = setTimeout(poll, delayMs);
}

async function poll() {
  const request = (latestRequest = fetch(`dashboard/view?${query()}`, {
    signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
  }));
  /** @type {DashboardView | undefined} */
  const answer = await request.then((reply) => (reply.ok ? reply.json() : undefined)).catch(() => undefined);
  if (request !== latestRequest) return;
  if (!isPaused()) pollIn(document.hidden ? HIDDEN_POLL_EVERY_MS : POLL_EVERY_MS);
  view = answer ?? view;
  showLink(answer !== undefined);
  if (answer) render(answer);
}

/** @param {boolean} answered */
function showLink(answered) {
  const [condition, word] = !answered
    ? ['failing', 'no answer']
    : isPaused()
      ? ['out', 'paused']
      : ['serving', 'live'];
  byId('link').className = `badge ${condition}`;
  show(byId('link'), word);
  document.body.classList.toggle('stale', !answered);
  const { reloadError, hostname, servers, services = 0, servicesReady = 0 } = view?.daemon ?? {};
  const { inconclusive = 0, failing = 0 } = servers ?? {};
  const alerts = [
    !answered &&
      `The daemon does not answer.${view ? ` This is how things stood at ${timeOfDay(view.daemon.reportedAt)}.` : ''}`,
    inconclusive > 0 && `${count(inconclusive)} of the servers cannot be checked, and keep their last state.`,
    reloadError && `The last reload was refused: ${reloadError}`,
  ];
  const { problems = [], problemCount = 0 } = view?.daemon ?? {};
  const shown = problems.slice(0, MOST_PROBLEMS_SHOWN);
  /** @type {(text: string | false | undefined, tone: string) => Child} */
  const notice = (text, tone) => text && h('p', { class: `card notice ${tone}` }, text);
  show(byId('alerts'), [
    ...alerts.map((text) => notice(text, 'failing')),
    ...shown.map(({ source, severity, message, fix }) =>
      notice(`${source}: ${message}. Fix: ${fix}.`, severity === 'error' ? 'failing' : 'out'),
    ),
    problemCount > shown.length &&
      notice(`And ${problemCount - shown.length} more: see ballast status.`, 'out'),
  ]);
  const headline = !answered
    ? 'no answer'
    : servicesReady < services
      ? 'not ready'
      : failing > 0
        ? `${count(failing)} failing`
        : problemCount > 0 && 'problem';
  document.title = [headline, hostname, 'Ballast'].filter(Boolean).join(' · ');
}

/** @param {DashboardView} view */
function render(view) {
  const { daemon, services, pages, matches, plottedMs } = view;
  const { hostname, phase, dataplane, version, startedAt, reportedAt: now } = daemon;
  const focused = serverKeyOf(document.activeElement);
  page = view.page;
  show(byId('identity'), [
    h('b', {}, hostname),
    span('muted', `${phase} on ${dataplane} · started ${age(now - startedAt)} ago · version ${version}`),
  ]);
  show(byId('tiles'), tiles(view));
  const [beside, below] = panels(view);
  show(byId('panels'), beside);
  show(byId('below'), below);
  show(
    byId('services'),
    services.length > 0 ? services.map((service) => serviceCard(service, now, opened)) : nothingFound(),
  );
  show(byId('place'), [
    plural(matches, 'server'),
    pages > 1 && `, the worst first · page ${page} of ${pages}`,
  ]);
  show(byId('span'), `Plots span ${age(plottedMs)}, on one scale for each service`);
  for (const [id, atEnd] of Object.entries({ previous: page <= 1, next: page >= pages })) {
    byId(id).hidden = pages <= 1;
    byId(id).setAttribute('aria-disabled', String(atEnd));
  }
  // The focus follows its server to another row.
  if (focused)
    serverButtons()
      .find(({ dataset }) => dataset.server === focused)
      ?.focus({ preventScroll: true });
}

function nothingFound() {
  const text = search.value.trim()
    ? 'Nothing matches.'
    : problems.checked
      ? 'No server or service has a problem.'
      : 'There are no services.';
  return h('p', { class: 'card empty muted' }, text);
}

/** @param {number} step */
function moveFocus(step) {
  const buttons = serverButtons();
  const index = buttons.findIndex((button) => button === document.activeElement);
  buttons[index < 0 ? 0 : index + step]?.focus();
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const { key, target } = event;
  // AltGr, which some keyboards need for brackets, comes as Ctrl and Alt together.
  if (event.metaKey || event.ctrlKey !== event.altKey) return;
  const arrows = { ArrowDown: () => moveFocus(1), ArrowUp: () => moveFocus(-1) };
  const anywhere = {
    '/': () => search.select(),
    j: arrows.ArrowDown,
    k: arrows.ArrowUp,
    p: () => problems.click(),
    '[': () => goTo(page - 1),
    ']': () => goTo(page + 1),
  };
  const inSearch = { ArrowDown: arrows.ArrowDown, Enter: arrows.ArrowDown };
  /** @type {Record<string, () => void>} */
  const actions = target === search ? inSearch : { ...anywhere, ...(serverKeyOf(target) && arrows) };
  const action = actions[key];
  if (!action) return;
  event.preventDefault();
  action();
}

/** @param {string} theme */
function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  show(byId('theme'), `Theme: ${theme}`);
}

/**
 * A browser may forbid storage. The theme then lasts as long as the page.
 * @template Result
 * @param {(storage: Storage) => Result} use
 */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}

byId('theme').addEventListener('click', () => {
  const theme = THEMES[THEMES.indexOf(document.documentElement.dataset.theme ?? '') + 1] ?? 'system';
  setTheme(theme);
  withStorage((storage) => storage.setItem('ballast-theme', theme));
});
byId('services').addEventListener('click', ({ target }) => {
  const key = target instanceof Element ? serverKeyOf(target.closest('[data-server]')) : undefined;
  if (key === undefined) return;
  if (!opened.delete(key)) opened.add(key);
  if (view) render(view);
});
pause.addEventListener('click', () => {
  pause.setAttribute('aria-pressed', String(!isPaused()));
  pollIn(0);
});
search.addEventListener('input', () => goTo(1, TYPING_PAUSE_MS));
problems.addEventListener('change', () => goTo(1));
byId('previous').addEventListener('click', () => goTo(page - 1));
byId('next').addEventListener('click', () => goTo(page + 1));
document.addEventListener('keydown', onKey);
document.addEventListener('visibilitychange', () => document.hidden || isPaused() || pollIn(0));
addEventListener('hashchange', readAddress);

const savedTheme = withStorage((storage) => storage.getItem('ballast-theme'));
setTheme(THEMES.find((theme) => theme === savedTheme) ?? 'system');
readAddress();
