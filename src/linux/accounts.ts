import { readFile } from 'node:fs/promises';
import type { Account } from '../checks/public/probe.js';
import { systemClock } from './clock.js';
import { runToEnd } from './program.js';

const LOOKUP_TIMEOUT_MS = 2000;
const NO_LOGIN = 2 ** 32 - 1;

/**
 * The fields of an entry. getent runs as a child process, so that a directory server that hangs cannot block
 * the daemon.
 */
async function lookUp(database: 'passwd' | 'group', key: string | number): Promise<string[] | undefined> {
  const local = await readFile(`/etc/${database}`, 'utf8').catch(() => '');
  const entries = local.split('\n').map((line) => line.split(':'));
  const entry = entries.find((fields) => fields[typeof key === 'number' ? 2 : 0] === String(key));
  if (entry) return entry;
  const options = { clock: systemClock, timeoutMs: LOOKUP_TIMEOUT_MS };
  const { status, stdout } = await runToEnd('getent', [database, String(key)], options);
  return status === 0 ? stdout.split(':') : undefined;
}

export async function groupId(name: string): Promise<number | undefined> {
  const id = /^\d+$/.test(name) ? name : (await lookUp('group', name))?.[2];
  return id === undefined ? undefined : Number(id);
}

/** A user by name or number. */
export async function accountOf(
  user: string,
): Promise<{ uid: number; gid: number; home?: string } | undefined> {
  const [, , uid, gid, , home] = (await lookUp('passwd', /^\d+$/.test(user) ? Number(user) : user)) ?? [];
  return uid === undefined ? undefined : { uid: Number(uid), gid: Number(gid), home };
}

export interface AccountIds {
  readonly uid: number;
  readonly gid: number;
}

/** Undefined if the user or the group is unknown. */
export async function idsOf({ user, group }: Account): Promise<AccountIds | undefined> {
  const account = await accountOf(user);
  const gid = group === undefined ? account?.gid : await groupId(group);
  return account && gid !== undefined ? { uid: account.uid, gid } : undefined;
}

/** `alice`, or `alice as root` after sudo: the kernel remembers who logged in. */
export async function describePeer({
  pid,
  uid,
}: {
  readonly pid: number;
  readonly uid: number;
}): Promise<string> {
  const nameOf = async (id: number): Promise<string> => (await lookUp('passwd', id))?.[0] ?? `uid ${id}`;
  const login = await readFile(`/proc/${pid}/loginuid`, 'utf8').then(Number, () => NO_LOGIN);
  const user = await nameOf(uid);
  return login === NO_LOGIN || login === uid ? user : `${await nameOf(login)} as ${user}`;
}
