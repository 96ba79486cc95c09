// A released node can share a cluster with a new one: each understands what the other's resource manager sends.
import t from 'tap';
import { decodeMessage, decodeVote, encodeMessage, encodeVote } from '#src/cluster/manager/wire.js';
import { PROJECT } from '#support/process.js';
import { record } from './record/messages.js';
import { releases } from './releases.js';
import { changes, missing, shapeOf } from './shape.js';

/** Each file of messages, with what reads one of them and writes it again. */
const CODECS = {
  'messages/manager.jsonl': (text) => encodeMessage(decodeMessage(text)),
  'messages/note.jsonl': (text) => encodeVote(decodeVote(text)),
};

const parse = (text) => JSON.parse(text);
const sent = await record(t, PROJECT);

for (const release of releases()) {
  for (const [file, readAndWrite] of Object.entries(CODECS)) {
    const released = release.lines(file);

    t.test(`${file} of ${release.commit}`, async (t) => {
      const lost = released.flatMap((text) => changes(parse(text), parse(readAndWrite(text))));
      t.strictSame(lost, [], 'all that it sent is read whole');
      const shapes = [released, sent[file]].map((texts) => shapeOf(...texts.map(parse)));
      t.strictSame(missing(...shapes), [], 'all that it reads is still sent');
      const versions = [released, sent[file]].map((texts) => new Set(texts.map((text) => parse(text)[0])));
      t.strictSame(versions[1], versions[0], 'under a version that it accepts');
    });
  }
}
