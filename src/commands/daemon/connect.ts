import { resolve } from 'node:path'
import { callerOf, type Call } from '../../daemon/remote.js'
import { daemonFiles, findDaemon, type Contact } from '../../daemon/state.js'
import { NotFoundError } from '../../util/errors.js'
import { defaultStateFolder } from '../common.js'
import type { DaemonFlags } from './flags.js'

export const stateFolder = async ({ state }: DaemonFlags): Promise<string> =>
  resolve(state ?? (await defaultStateFolder()))

const shellWord = (text: string): string =>
  /^[\w./:@%+=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`

/** Finds the daemon of the state folder, or says how to start one. */
export async function connect(flags: DaemonFlags): Promise<{ contact: Contact; call: Call }> {
  const contact = await findDaemon(daemonFiles(await stateFolder(flags)))
  if (contact) return { contact, call: callerOf(contact) }
  const state = flags.state === undefined ? '' : ` --state ${shellWord(flags.state)}`
  throw new NotFoundError(`the daemon is not running. Start it with: rootget daemon start${state}`)
}
