import { h, show, span } from './dom.js';
import { age, count, plural, timeOfDay } from './format.js';
import { panels, tiles } from './panels.js';
import { serviceCard } from './services.js';

const MOST_PROBLEMS_SHOWN = 5;
const POLL_EVERY_MS = 1000;
const HIDDEN_POLL_EVERY_MS = 15_000;
const REQUEST_TIMEOUT_MS = 5000;
const TYPING_PAUSE_MS = 120;
const THEMES = ['system', 'light', 'dark'];

const byId = (id) => document.getElementById(id);
const [search, problems, pause] = ['search', 'problems', 'pause'].map(byId);
const serverButtons = () => [...document.querySelectorAll('[data-server]')];
const isPaused = () => pause.getAttribute('aria-pressed') === 'true';

/** The keys of the servers whose details are shown. */
const opened = new Set();
let view;
let page = 1;
let timer;
let latestRequest;

/** What is asked of the daemon. It is kept in the address too, so that a view can be passed on. */
function query() {
  return new URLSearchParams({
    ...(search.value.trim() && { search: search.value.trim() }),
    ...(problems.checked && { problems: '1' }),
    ...(page > 1 && { page }),
  }).toString();
}

function readAddress() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  search.value = wanted.get('search') ?? '';
  problems.checked = wanted.has('problems');
  page = Number(wanted.get('page')) || 1;
  pollIn(0);
}

function goTo(wantedPage, delayMs = 0) {
  page = Math.max(1, Math.min(wantedPage, view?.pages ?? 1));
  history.replaceState(null, '', query() ? `#${query()}` : location.pathname);
  pollIn(delayMs);
}

function pollIn(delayMs) {
  clearTimeout(timer);
  latestRequest = undefined;
  timer = setTimeout(poll, delayMs);
}

async function poll() {
  const request = (latestRequest = fetch(`dashboard/view?${query()}`, {
    signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
  }));
  const answer = await request.then((reply) => (reply.ok ? reply.json() : undefined)).catch(() => undefined);
  if (request !== latestRequest) return;
  if (!isPaused()) pollIn(document.hidden ? HIDDEN_POLL_EVERY_MS : POLL_EVERY_MS);
  view = answer ?? view;
  showLink(answer !== undefined);
  if (answer) render();
}

function showLink(answered) {
  const [condition, word] = !answered
    ? ['failing', 'no answer']
    : isPaused()
      ? ['out', 'paused']
      : ['serving', 'live'];
  byId('link').className = `badge ${condition}`;
  show(byId('link'), word);
  document.body.classList.toggle('stale', !answered);
  const { reloadError, reportedAt, hostname, servers, services, servicesReady } = view?.daemon ?? {};
  const alerts = [
    !answered &&
      `The daemon does not answer.${view ? ` This is how things stood at ${timeOfDay(reportedAt)}.` : ''}`,
    servers?.inconclusive > 0 &&
      `${count(servers.inconclusive)} of the servers cannot be checked, and keep their last state.`,
    reloadError && `The last reload was refused: ${reloadError}`,
  ];
  const { problems = [], problemCount = 0 } = view?.daemon ?? {};
  const shown = problems.slice(0, MOST_PROBLEMS_SHOWN);
  const notice = (text, tone) => text && h('p', { class: `card notice ${tone}` }, text);
  show(byId('alerts'), [
    ...alerts.map((text) => notice(text, 'failing')),
    ...shown.map(({ source, severity, message, fix }) =>
      notice(`${source}: ${message}. Fix: ${fix}.`, severity === 'error' ? 'failing' : 'out'),
    ),
    problemCount > shown.length &&
      notice(`And ${problemCount - shown.length} more: see ballast status.`, 'out'),
  ]);
  const trouble = !answered
    ? 'no answer'
    : servicesReady < services
      ? 'not ready'
      : servers.failing > 0
        ? `${count(servers.failing)} failing`
        : problemCount > 0 && 'problem';
  document.title = [trouble, hostname, 'Ballast'].filter(Boolean).join(' · ');
}

function render() {
  const { daemon, services, pages, matches, plottedMs } = view;
  const { hostname, phase, dataplane, version, startedAt, reportedAt: now } = daemon;
  const focused = document.activeElement?.dataset.server;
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
  for (const [id, atEnd] of [
    ['previous', page <= 1],
    ['next', page >= pages],
  ]) {
    byId(id).hidden = pages <= 1;
    byId(id).setAttribute('aria-disabled', atEnd);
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

function moveFocus(step) {
  const buttons = serverButtons();
  const index = buttons.indexOf(document.activeElement);
  buttons[index < 0 ? 0 : index + step]?.focus();
}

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
  const action = (target === search ? inSearch : { ...anywhere, ...(target.dataset.server && arrows) })[key];
  if (!action) return;
  event.preventDefault();
  action();
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  show(byId('theme'), `Theme: ${theme}`);
}

/** A browser may forbid storage. The theme then lasts as long as the page. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}

byId('theme').addEventListener('click', () => {
  const theme = THEMES[(THEMES.indexOf(document.documentElement.dataset.theme) + 1) % THEMES.length];
  setTheme(theme);
  withStorage((storage) => storage.setItem('ballast-theme', theme));
});
byId('services').addEventListener('click', ({ target }) => {
  const key = target.closest('[data-server]')?.dataset.server;
  if (key === undefined) return;
  if (!opened.delete(key)) opened.add(key);
  render();
});
pause.addEventListener('click', () => {
  pause.setAttribute('aria-pressed', !isPaused());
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
setTheme(THEMES.includes(savedTheme) ? savedTheme : 'system');
readAddress();
