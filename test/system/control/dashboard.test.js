// The page in real Chromium.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { chromium } from 'playwright-core';
import t from 'tap';
import { BALLAST, freePort, start } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { pairLink, section, showVrrp, startDaemon, startWithBgp, unchecked } from '../../control/site.js';

const browser = await chromium.launch({
  executablePath: '/usr/bin/chromium',
  // Nothing but loopback resolves, whatever the browser itself would like to fetch.
  args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
});
t.teardown(() => browser.close());

/** `complaints` has each error of the page, breach of its policy, dialog, and request to another site. */
async function open(t, url) {
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
  t.teardown(() => page.close());
  page.setDefaultTimeout(60_000);
  const complaints = [];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  page.on('dialog', (dialog) => complaints.push(dialog.message()));
  page.on('request', (request) => request.url().startsWith(url) || complaints.push(request.url()));
  await page.goto(url);
  const states = () => page.locator('.row .badge').allTextContents();
  return { page, complaints, states, focused: () => page.locator(':focus').textContent() };
}

t.test("the demo's page sees a server go down, and the daemon go away", async (t) => {
  const demo = start(t, [
    ...BALLAST,
    'demo',
    '--port',
    String(await freePort()),
    '--listen',
    `127.0.0.1:${await freePort()}`,
  ]);
  const [, url, stop] = await demo.printed(/dashboard is at (\S+)[^]*curl (\S+\/stop)/);
  const { page, complaints, states } = await open(t, url);
  await eventually(t, 'all are up', states, ['up', 'up', 'up']);
  await page.locator('.plot.checkMs .line[d*="L"]').first().waitFor({ state: 'attached' });

  await fetch(stop);
  await eventually(t, 'the second is down', states, ['up', 'down', 'up']);
  t.match(await page.locator('.row.failing .reason').textContent(), /check failed: .*connection/i);
  t.match(await page.locator('#tiles').textContent(), /2 of 3.*1 failing/);
  t.match(await page.title(), /^1 failing/);
  t.match(await page.locator('.event.warn').first().textContent(), new URL(stop).host);
  await page.locator('.row.failing .failures[d]').first().waitFor({ state: 'attached' });
  t.same(complaints, []);

  await demo.stop();
  await page.getByRole('alert').getByText('The daemon does not answer').waitFor();
});

t.test('hostile text stays text; BGP, VRRP, the cluster and both themes show', async (t) => {
  const markup = '<img/src=x/onerror=alert(1)>';
  const server = createServer((_, response) =>
    response.writeHead(500, `${markup}<script>alert(2)</script>`).end(markup),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const config = section(
    'virtual=192.0.2.1:80',
    `servicename=${markup}`,
    `real=127.0.0.1:${server.address().port} masq`,
    'service=http',
  );
  const site = await startWithBgp(t, config + unchecked('plain', 2, 1), {
    http: true,

    cluster: pairLink({ notices: [markup] }),
  });
  await showVrrp(site, markup);
  await site.ballast('depool', '198.18.2.1', '--reason', `${markup}\u202e`);
  const { page, complaints, states } = await open(t, site.url);
  await eventually(t, 'the servers', states, ['down', 'depooled']);
  for (const button of await page.locator('[data-server]').all()) await button.click();
  for (const selector of ['.service h2', '.details', '.event', '.notice', '.row.out .reason']) {
    t.match((await page.locator(selector).allTextContents()).join(), markup, selector);
  }
  t.match(await page.locator('.row.out .reason').textContent(), '\\u202e');
  t.equal(await page.locator('main img, main script').count(), 0);

  const panel = (name) => page.getByRole('region', { name }).innerText();
  t.match(await panel('BGP'), /edge[^]*AS 64601/);
  t.match(await panel('VRRP'), /onerror[^]*fault[^]*interface eth1[^]*web[^]*master[^]*192\.0\.2\.10/i);
  t.match(await page.locator('#tiles').textContent(), /VRRP master of.*1 of 2.*1 in fault/);
  t.match(await panel('Cluster'), /lvs2[^]*not heard on eth1[^]*vip[^]*on lvs1/);

  const isDark = async () =>
    (await page.evaluate('getComputedStyle(document.body).backgroundColor')).match(/\d+/)[0] < 100;
  t.notOk(await isDark());
  await page.emulateMedia({ colorScheme: 'dark' });
  t.ok(await isDark());
  await page.getByRole('button', { name: 'Theme' }).click();
  await page.reload();
  t.notOk(await isDark(), 'a chosen theme is kept, and wins');
  await page.setViewportSize({ width: 380, height: 700 });
  await page.locator('.row').first().waitFor();
  t.equal(await page.evaluate('document.documentElement.scrollWidth'), 380, 'it fits a phone');
  t.same(complaints, []);
});

t.test('5,000 servers, by keyboard alone', async (t) => {
  const site = await startDaemon(t, unchecked('big', 1, 4000) + unchecked('more', 30, 1000), { http: true });
  await site.ballast('depool', '198.18.33.250');
  const { page, complaints, states, focused } = await open(t, site.url);
  const place = () => page.locator('#place').textContent();
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await eventually(t, 'one page', place, '5,000 servers, the worst first · page 1 of 50');
  t.match(await states(), { length: 100, 0: 'depooled' });

  await press('j', 'ArrowDown', 'j', 'k', 'Enter');
  t.equal(await focused(), '198.18.30.1:80');
  t.match(await page.locator('.details').textContent(), '198.18.30.1 by masq');
  await site.ballast('depool', '198.18.33.249');
  await eventually(t, 'the rows have moved', async () => (await states())[1], 'depooled');
  t.equal(await focused(), '198.18.30.1:80', 'the focus has moved with its server');

  await press(']');
  await eventually(t, 'the next page', place, '5,000 servers, the worst first · page 2 of 50');
  await press('p');
  await eventually(t, 'problems only', states, ['depooled', 'depooled']);
  await press('p', '/');
  await page.keyboard.type('198.18.16.250');
  await eventually(t, 'a search', place, '1 server');
  await press('Enter');
  t.equal(await focused(), '198.18.16.250:80');
  await page.reload();
  await eventually(t, 'the address keeps the search', place, '1 server');
  t.same(complaints, []);
});
