// The thread of one Oracle check. It says that its driver is loaded, takes one job, and answers it. A second
// message cancels the query.
import { createRequire } from 'node:module';
import { parentPort } from 'node:worker_threads';
import { errorMessage } from '../../util/text.js';

export interface OracleJob {
  readonly login: { user: string; password: string; connectString: string };
  readonly query: string;
}

export type OracleAnswer = { readonly found: boolean } | { readonly error: string };

/** As much of node-oracledb as is used. It is an optional install, so its own types may be absent. */
interface Driver {
  getConnection(login: OracleJob['login']): Promise<{
    execute(
      sql: string,
      binds: [],
      options: { maxRows: number },
    ): Promise<{ rows?: unknown[]; rowsAffected?: number }>;
    break(): Promise<void>;
    close(): Promise<void>;
  }>;
}

const driver = createRequire(import.meta.url)('oracledb') as Driver;
const answer = (message: OracleAnswer): void => parentPort?.postMessage(message);
const report = (error: unknown): void => answer({ error: errorMessage(error) });

async function run({ login, query }: OracleJob): Promise<void> {
  const connection = await driver.getConnection(login);
  const cancel = (): void => void connection.break().catch(report);
  parentPort?.once('message', cancel);
  await connection
    .execute(query, [], { maxRows: 1 })
    .then(({ rows, rowsAffected }) => answer({ found: Boolean(rows?.length || rowsAffected) }), report);
  parentPort?.off('message', cancel);
  await connection.close();
}

parentPort?.once('message', (job: OracleJob) => void run(job).catch(report));
parentPort?.postMessage('ready');
