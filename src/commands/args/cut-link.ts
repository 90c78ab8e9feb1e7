// A shell ends a command at an `&` that is not in quotes, and runs it in the background with the link's first field.
import { readFileSync } from 'node:fs'
import type { Key } from '../../options/table.js'
import { ExitCode } from '../../util/errors.js'
import { note, type Flags } from '../common.js'

const HINT = `if the link went on after an "&", the shell has cut it there. Put it in quotes: rootget 'magnet:?...'`

/** With one of these, a link needs no more than its hash. */
const SOURCES: readonly Key[] = ['peer', 'lan', 'bootstrap', 'dht', 'btPeer', 'btTracker']

/** Only Linux says. The fields are the process's group and its terminal's foreground group, or -1 with no terminal. */
function isBackgroundJob(): boolean {
  try {
    const stat = readFileSync('/proc/self/stat', 'latin1')
    const [, , group, , , foreground] = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    return Number(foreground) > 0 && foreground !== group
  } catch {
    return false
  }
}

/** Runs the download of a magnet of one field. That is never refused, since the file may be here already. */
export async function withQuotingHint(
  link: string,
  flags: Flags,
  download: () => Promise<void>,
): Promise<void> {
  const hasSources = SOURCES.some((key) => flags[key])
  // The search for peers may be long, and the hint cannot wait for its end.
  if (hasSources && !flags.quiet && isBackgroundJob()) note(HINT)
  await download()
  const lacksHash = !/\?xt[.=]/i.test(link)
  if (
    lacksHash
      ? process.exitCode === ExitCode.badMagnet
      : !hasSources && process.exitCode === ExitCode.notFound
  )
    note(HINT)
}
