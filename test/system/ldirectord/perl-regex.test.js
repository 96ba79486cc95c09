// Perl itself is the judge of what a `receive` pattern means.
import fc from 'fast-check';
import t from 'tap';
import { perlToRe2 } from '#src/config/ldirectord/perl-regex.js';
import { matcherOf } from '#support/ldirectord-cf.js';
import { mustRun } from '#support/process.js';

const ATOMS =
  String.raw`a b A 1 . \. \n \r \d \D \w \W \s \S \h \v \N \x61 \141 \cJ \e - [ab] [^a] [a-c1] []a] [\d-a] [^\s] [[:upper:]] [[:^alpha:]] \xe9`.split(
    ' ',
  );
const QUANTIFIERS = ['', '', '', '*', '+', '?', '*?', '{2}', '{1,2}', '{,2}', '{1,}'];
const one = (...values) => fc.constantFrom(...values);
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));

function patterns(lookaround) {
  const { whole } = fc.letrec((tie) => ({
    piece: fc.oneof(
      { maxDepth: 2 },
      { weight: 6, arbitrary: joined(one(...ATOMS), one(...QUANTIFIERS)) },
      one('\\b', '\\B', '\\A', '\\z', '(?i)', '(?-i)', '(?s)', '(?#note)'),
      joined(one('(', '(?:', '(?i:', '(?^s:', '(?<n>'), tie('branches'), one(')'), one(...QUANTIFIERS)),
      { weight: 2, arbitrary: lookaround(tie) },
    ),
    sequence: fc.array(tie('piece'), { minLength: 1, maxLength: 3 }).map((pieces) => pieces.join('')),
    branches: fc.array(tie('sequence'), { minLength: 1, maxLength: 2 }).map((each) => each.join('|')),
    whole: joined(one('', '', '^', '(?m)^', '(?x) '), tie('branches'), one('', '', '$', '\\Z', '$\\n')),
  }));
  return fc.sample(whole, { seed: 7, numRuns: 1500 });
}

const KINDS = {
  plain: () => one('a', 'b'),
  lookahead: (tie) => joined(one('(?=', '(?!'), tie('branches'), one(')', ')', '$)')),
  lookbehind: () => joined(one('(?<=', '(?<!'), one(...ATOMS), one('', ...ATOMS), one(')')),
};
const subjects = fc.sample(fc.string({ unit: one(...'aaabbA1 .-\n\r\xe9'), maxLength: 6 }), {
  seed: 7,
  numRuns: 60,
});
const JUDGE = String.raw`
  my @subjects = map { pack 'H*', substr $_, 1 } @ARGV;
  while (<STDIN>) { chomp; my $pattern = qr/$_/; print map({ $_ =~ $pattern ? 1 : 0 } @subjects), "\n" }`;

for (const [kind, lookaround] of Object.entries(KINDS)) {
  t.test(`${kind} patterns match what Perl matches`, async (t) => {
    const all = patterns(lookaround);
    const inHex = subjects.map((subject) => `x${Buffer.from(subject, 'latin1').toString('hex')}`);
    const verdicts = (await mustRun(['perl', '-e', JUDGE, ...inHex], { input: `${all.join('\n')}\n` })).split(
      '\n',
    );
    const differences = all.flatMap((pattern, row) => {
      const matches = matcherOf(perlToRe2(pattern));
      // The one known difference: under (?m), our ^ also matches after a final line break.
      const comparable = (each) => !(pattern.startsWith('(?m)') && each.endsWith('\n'));
      const subject = subjects.find(
        (each, column) => comparable(each) && matches(each) !== (verdicts[row][column] === '1'),
      );
      return subject === undefined ? [] : [{ pattern, subject, ours: matches(subject) }];
    });
    t.strictSame(differences.sort((a, b) => a.pattern.length - b.pattern.length).slice(0, 8), []);
    t.ok(
      verdicts.filter((row) => row.includes('0') && row.includes('1')).length > 700,
      'most patterns tell subjects apart',
    );
  });
}
