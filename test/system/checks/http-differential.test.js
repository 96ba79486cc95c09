// Gives the same sloppy replies to Ballast, to ldirectord's client (LWP) and to curl. Every difference needs a reason.
import { readFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { httpProbe, openRunner, pattern, serveTcp } from '#support/checks.js';
import { mustRun, run, temporaryFolder } from '#support/process.js';
import { sloppyReplies, WANTED } from './sloppy-replies.js';

const REPLIES = sloppyReplies(
  Number(process.env.BALLAST_REPLIES ?? 600),
  Number(process.env.BALLAST_SEED ?? 1),
);

/** Handshakes are slow, so only so many go over TLS too. They include every habit alone. */
const OVER_TLS = 250;

/** ldirectord passes a server if the status is a success, and the content matches `receive` where that is set. */
const LWP = `
  use LWP::UserAgent;
  while (my $url = <STDIN>) {
    chomp $url;
    my $reply = LWP::UserAgent->new->request(HTTP::Request->new(GET => $url));
    printf "%d %d\\n", $reply->is_success ? 1 : 0, $reply->content =~ /${WANTED}/ ? 1 : 0;
  }`;

const hasNoStatus = ({ shape }) => shape === 'only a body' || shape === 'cut in the status line';

/** Why Ballast fails a reply that another client passes. */
const STRICTER = {
  'the status is 503, and the other client overlooks a status line that it cannot read': ({
    reply,
    ballast,
  }) => reply.state === 'bad status' && ballast.startsWith('fail: 503'),
  'there is no status, and no receive that could show an answer': ({ reply, receive }) =>
    hasNoStatus(reply) && !receive,
  'an interim reply is followed by no status line': ({ reply }) =>
    hasNoStatus(reply) && /^10/.test(reply.prefix),
  'the other client cannot read the head, and matches receive against it and the framing': ({
    reply,
    peer,
  }) =>
    peer === 'lwp' &&
    !lwpReadsStatus(reply) &&
    (reply.shape === 'no blank line' || reply.framing === 'chunks that are none'),
};

/** Why Ballast passes a reply that both other clients fail. */
const KINDER = {
  'LWP refuses a head of over 128 lines, or a line of over 8 KiB': ({ reply }) =>
    /^(?:many fields|a long field)$/.test(reply.fields),
  'LWP takes a 103 for the final reply': ({ reply }) => reply.prefix === '103 first',
  'LWP does not see the end of a head with CR CR LF': ({ reply }) => reply.ending === 'CRCRLF',
  'LWP takes a reply whose status line it cannot read for a body, and so does not decode it': ({ reply }) =>
    !lwpReadsStatus(reply) && /chunk|size|trailers/.test(reply.framing),
  'LWP refuses this framing': ({ reply }) =>
    /^(?:a blank before a size|a size with 0x|identity)$/.test(reply.framing),
};

function lwpReadsStatus({ prefix, statusLine }) {
  return /^(?:no prefix|100 first)$/.test(prefix) && /^(?:HTTP\/|no status text|tabs)/.test(statusLine);
}

function serveReplies(t, secure) {
  const answer = (socket) =>
    socket.once('data', (request) =>
      socket.end(REPLIES[/\/(\d+)/.exec(request)[1]].bytes, 'latin1').resume(),
    );
  return serveTcp(t, answer, { secure });
}

/** Each client gives, for each reply, whether it passes without and with `receive`. */
async function askLwp(urls) {
  const output = await mustRun(['perl', '-e', LWP], { input: `${urls.join('\n')}\n` });
  return output
    .trim()
    .split('\n')
    .map((line) => [line[0] === '1', line === '1 1']);
}

async function askCurl(urls, folder) {
  const requests = urls.map((url, index) => `url=${url}\noutput=${join(folder, String(index))}\n`);
  const curl = ['curl', '-qs', '--noproxy', '*', '-K', '-', '-w', '%{exitcode} %{http_code}\n'];
  const lines = [];
  // Some errors end curl's whole run.
  while (lines.length < urls.length) {
    const { stdout } = await run(curl, { input: requests.slice(lines.length).join('') });
    lines.push(...stdout.trim().split('\n'));
  }
  return lines.map((line, index) => {
    const path = join(folder, String(index));
    return [line === '0 200', line === '0 200' && existsSync(path) && readFileSync(path).includes(WANTED)];
  });
}

async function askBallast(runner, server, secure, count = REPLIES.length) {
  const verdicts = [];
  for (let index = 0; index < count; index++) {
    const ask = (receive) => runner.ask(httpProbe({ secure, path: `/${index}`, receive }), server);
    verdicts.push(await Promise.all([ask(undefined), ask(pattern(WANTED))]));
  }
  return verdicts;
}

const runner = openRunner(t);
const plain = await serveReplies(t, false);
const urls = REPLIES.map((_, index) => `http://127.0.0.1:${plain.port}/${index}`);
const [verdicts, overTls, lwp, curl] = await Promise.all([
  askBallast(runner, plain, false),
  askBallast(runner, await serveReplies(t, true), true, OVER_TLS),
  askLwp(urls),
  askCurl(urls, temporaryFolder(t)),
]);
t.strictSame([lwp.length, curl.length], [REPLIES.length, REPLIES.length], 'each client saw every reply');
t.strictSame(overTls, verdicts.slice(0, OVER_TLS), 'TLS changes no verdict');

const counts = new Map([...Object.keys(STRICTER), ...Object.keys(KINDER)].map((reason) => [reason, 0]));
const unexplained = [];
const wronglyUp = [];
for (const [index, { bytes, ...reply }] of REPLIES.entries()) {
  for (const [column, receive] of [false, true].entries()) {
    const ballast = verdicts[index][column];
    const passes = ballast.startsWith('pass');
    const peer = lwp[index][column] ? 'lwp' : curl[index][column] ? 'curl' : undefined;
    const summary = `${Object.values(reply).join(', ')}; receive: ${receive}; ${ballast}; ${peer ?? 'no other'} passes; ${JSON.stringify(bytes.slice(0, 90))}`;
    const isSick =
      (reply.state === 'bad status' && !hasNoStatus(reply)) || (reply.state === 'bad body' && receive);
    if (passes && isSick) wronglyUp.push(summary);
    if (passes === (peer !== undefined)) continue;
    const [reason] =
      Object.entries(passes ? KINDER : STRICTER).find(([, fits]) =>
        fits({ reply, receive, ballast, peer }),
      ) ?? [];
    if (reason) counts.set(reason, counts.get(reason) + 1);
    else unexplained.push(summary);
  }
}
t.strictSame(wronglyUp, [], 'no sick server passes');
t.strictSame(unexplained, [], 'every difference has a reason');
for (const [reason, count] of counts)
  t.ok(count > 0, `${count} of ${2 * REPLIES.length} verdicts: ${reason}`);
