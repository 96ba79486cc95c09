// Files that hold a secret, and the slips that people make in the line that has it.

/** No piece of it occurs in any message. */
export const SECRET = 'zqjx7vkq';
export const showsSecret = (text) => /zqjx|7vkq/i.test(text);

const virtual = (service) => (line) =>
  `virtual=127.0.0.1:8080\n\treal=127.0.0.1:9 masq\n\t${service}\n\t${line}\n\tscheduler=rr\n`;
const section = (head, tail) => (line) => `${head}\n${line}\n${tail}\n`;
const PYBAL = '[web]\nprotocol = tcp\nip = 127.0.0.1\nport = 8080';
const POOL = 'config = file:///nowhere';

/** For each format: how to make a file around a line, and the lines, with `@@` where the secret goes. */
export const SECRET_LINES = {
  ldirectord: [
    [virtual('service=radius'), 'passwd="@@"', 'passwd=@@', 'secret="@@"'],
    [virtual('emailalert=root'), 'smtp=u:@@@127.0.0.1'],
    [virtual('checktype=external'), 'checkcommand="/x -p @@"', 'fallbackcommand="/x -p @@"'],
    [
      virtual('service=http'),
      'real=127.0.0.2:9 masq http://u:@@@127.0.0.1:9/ ok',
      'real=127.0.0.2:9 masq "http://u:@@@127.0.0.1:9/", "ok"',
      'request="http://u:@@@127.0.0.1:9/"',
      'pool="etcd3://u:@@@127.0.0.1:9/p/" masq',
      'pool="etcd3://localhost:9/@@@127.0.0.1/p/" masq',
      'pool=http://127.0.0.1:9/p?token=@@ masq',
    ],
  ],
  pybal: [
    [section(PYBAL, 'scheduler = rr'), 'config = http://u:@@@127.0.0.1:9/p'],
    [section('[global]\nbgp = no', `${PYBAL}\nscheduler = rr\n${POOL}`), 'bgp-password = @@'],
    [
      section(`${PYBAL}\n${POOL}\nmonitors = ['ProxyFetch']`, 'scheduler = rr'),
      "proxyfetch.url = ['http://u:@@@localhost/']",
    ],
    [
      section(`${PYBAL}\n${POOL}\nmonitors = ['RunCommand']\nruncommand.command = /x`, 'scheduler = rr'),
      "runcommand.arguments = ['-p', '@@']",
    ],
    [
      section(`${PYBAL}\n${POOL}\nmonitors = ['RunCommand']`, 'scheduler = rr'),
      'runcommand.command = /x -p @@',
    ],
  ],
  settings: [
    [
      section('[bgp]\nlocal-asn = 64600\n[peer a]\naddress = 127.0.0.1', 'asn = 64601'),
      ...['password = @@', 'password = "@@"', "password = '@@'", 'password := @@'],
    ],
    [section('[etcd]\nendpoints = 127.0.0.1:9\nuser = u', 'prefix = /p'), 'password = @@'],
    [section('[etcd]\nprefix = /p', ''), 'endpoints = http://u:@@@127.0.0.1:9'],
    [
      section('[webhook]\nevents = reload', ''),
      'url = http://127.0.0.1:9/hook/@@',
      'url = http://u:@@@127.0.0.1:9/',
    ],
  ],
  haCf: [[section('node a b\nbcast lo\ndeadtime 30', 'keepalive 1'), 'stonith_host a ipmi b admin @@']],
  authkeys: [[section('auth 1', ''), '1 sha1 @@']],
  haresources: [[section('# one group', ''), 'a 192.0.2.1 script::admin::@@']],
  cib: [
    [
      section(
        '<cib><configuration><resources><primitive id="a" class="ocf" provider="p" type="T"><instance_attributes id="b">',
        '</instance_attributes></primitive></resources></configuration></cib>',
      ),
      '<nvpair id="c" name="password" value="@@"/>',
    ],
  ],
  pool: [[section("{ 'host': 'a' }", ''), "{ 'host': 'b', 'password': '@@' }"]],
};

const FORMS = [
  SECRET,
  `${SECRET}==`,
  `${SECRET}=`,
  `12/${SECRET}`,
  `a b${SECRET}`,
  `a#${SECRET}`,
  `a"${SECRET}`,
];
const TYPED = [...' \t\n:=;#"\'\u201c\\/@,[%(x', '\n\t', '\n\n'];

/** Each position gets one in so many of the typed characters. BALLAST_ALL_SLIPS=1 tries them all. */
const STRIDE = process.env.BALLAST_ALL_SLIPS ? 1 : 9;

/** Every file that is one slip away from a line: a character lost, added, replaced or swapped, or a line joined. */
export function* slipsOf(around, line) {
  for (const form of FORMS) {
    const text = line.replace('@@', form);
    const start = text.indexOf(SECRET);
    yield around(text);
    yield around(text.toUpperCase());
    yield around(`${text}\n${text}x`);
    yield around(text.replace(/ ?:?= ?/, ' '));
    yield around(text.replace(/ ?:?= ?/, ''));
    yield around(text.replace(/ ?:?= ?/, ': '));
    yield around(text.replace(/["']/g, ''));
    yield around('\0').replace(/\s*\0/, () => ` ${text}`);
    yield around('\0').replace(/\0\s*/, () => `${text} `);
    if (form !== SECRET && !form.endsWith('==')) continue;
    for (let at = 0; at <= text.length; at++) {
      if (at > start && at < start + SECRET.length) continue;
      const [head, tail] = [text.slice(0, at), text.slice(at)];
      // Without the sign that marks it, a secret is just the path of a valid URL.
      if (/^[@?]/.test(tail) && /localhost:9\/|token=/.test(line)) continue;
      yield around(head + tail.slice(1));
      yield around(head + tail.charAt(1) + tail.charAt(0) + tail.slice(2));
      for (const typed of TYPED.filter((_, index) => (index + at) % STRIDE === 0))
        yield* [around(head + typed + tail), around(head + typed + tail.slice(1))];
    }
  }
}
