/** The formats of the voter list, in reports and in voters.json. A new field must be optional. */
import { isNodeName } from '../../heartbeat/public/ha-files.js';
import { array, boolean, integer, object, optional, satisfying } from '../../util/codec.js';
import type { StoredVoters, VoterList, VoterReport } from './voter-list.js';

const name = satisfying(
  'the name of a node',
  (data): data is string => typeof data === 'string' && isNodeName(data),
);
const names = array(name);
const list = object<VoterList>({
  serial: integer,
  voters: names,
  adding: optional(name),
  removing: optional(name),
});

export const storedVoters = object<StoredVoters>({ list, stopped: names });

export const voterReport = object<VoterReport>({
  list,
  saved: boolean,
  listed: names,
  stopped: names,
  applicants: names,
});
