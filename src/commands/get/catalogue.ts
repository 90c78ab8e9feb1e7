// `get` on a catalogue's link: one `follow --once`, with a state folder that lasts as long as the command.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { Client } from '../../client.js'
import { parseCatalogLink } from '../../collection/catalogue/link.js'
import { follow } from '../../collection/follow/follow.js'
import { Holdings } from '../../collection/holdings/holdings.js'
import { optionsFor, type Key } from '../../options/table.js'
import { fileError, UsageError } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { clientOptions, interruptSignal, printJson, untilSeeded, type Flags } from '../common.js'
import { Progress } from './progress.js'

const OBEYED: readonly Key[] = [
  'dir',
  'include',
  'exclude',
  'peer',
  'allowOverwrite',
  'continue',
  'seed',
  'seedTime',
]

/** Those that would bear on what is written or trusted. */
function refuseOtherOptions(flags: Flags): void {
  const row = optionsFor('get').find(
    ({ key, scope, harmless, heading }) =>
      flags[key] !== undefined &&
      !OBEYED.includes(key) &&
      (scope !== 'client' || key === 'inputFile' || key === 'hfCache' || key === 'saveSession') &&
      !harmless &&
      heading !== 'Patience and pace',
  )
  if (row) throw new UsageError(`the option --${row.flag} is for a download, not for a catalogue`)
}

export async function getCatalogue([link = '', ...others]: string[], flags: Flags): Promise<void> {
  if (others.length > 0) throw new UsageError('a catalogue link must be the only target')
  refuseOtherOptions(flags)
  parseCatalogLink(link)
  const { dir = '.', include, exclude, json } = flags
  const signal = interruptSignal()
  const state = await mkdtemp(join(tmpdir(), 'rootget-catalogue-')).catch((error: unknown) =>
    Promise.reject(fileError(error, `make a folder in ${tmpdir()}`)),
  )
  const progress = new Progress(flags.quiet ?? false)
  const onNote = (text: string): void => progress.say([text])
  let [client, holdings]: [Client?, Holdings?] = []
  try {
    const node = new Client({ ...clientOptions(flags), state, onNote, dialOnly: !flags.seed })
    client = node
    const held = await Holdings.open(node, state, { onNote })
    holdings = held
    let count = 0
    const following = await follow(node, held, link, {
      ...{ dir, include, exclude, signal, onNote, once: true, peers: flags.peer },
      ...{ peerTimeoutMs: flags.peerTimeout, overwrite: flags.allowOverwrite, underWay: progress.downloads },
      onFile(_, { name, path, urn, size }) {
        if (json) progress.print(() => printJson({ name, path, urn, size }))
      },
      onCaughtUp: ({ files }) => (count = files),
    })
    await following.done
    progress.stop()
    if (count === 0 && include?.length) throw new UsageError('--include matches no file of the catalogue')
    progress.say([
      `${resolve(dir)}: ${countText(count, 'file')}, all verified. "rootget follow" keeps a copy up to date`,
    ])
    if (!flags.seed) return
    progress.say(['seeding: Ctrl-C stops'])
    await untilSeeded(flags, () => ({ size: held.bytes, uploadedBytes: node.totals().uploadedBytes }), signal)
  } finally {
    progress.stop()
    await holdings?.close()
    await client?.close()
    await rm(state, { recursive: true, force: true })
  }
}
