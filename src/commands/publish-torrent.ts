// `publish --torrent`.
import { Option, type Command } from 'commander'
import type { PublishTorrentOptions } from '../api/publish-torrent.js'
import { InterruptedError, UsageError } from '../util/errors.js'
import { collect, interruptSignal, note, parseSize, print, printJson, reportError } from './common.js'

export interface TorrentFlags {
  torrent?: PublishTorrentOptions['kind']
  btTracker?: string[]
  private?: boolean
  pieceLength?: number
  include?: string[]
  exclude?: string[]
}

const NEED_TORRENT = {
  btTracker: '--bt-tracker',
  private: '--private',
  pieceLength: '--piece-length',
} as const

export const addTorrentOptions = (command: Command): Command =>
  command
    .addOption(
      new Option(
        '--torrent <kind>',
        'write PATH.torrent for a file or a folder, with each mirror as a web seed',
      )
        .choices(['v1', 'v2', 'hybrid'])
        .conflicts(['scheme', 'leafSize', 'depth', 'metalink', 'folder']),
    )
    .option('--bt-tracker <url>', "a torrent's trackers, with commas between them (repeatable)", collect)
    .option('--private', 'mark a torrent as one whose peers come only from its trackers')
    .option('--piece-length <size>', "a torrent's, as a power of two (default: by the size)", parseSize)

/** For a `publish` without `--torrent`. */
export function refuseTorrentFlags(flags: TorrentFlags): void {
  for (const [key, flag] of Object.entries(NEED_TORRENT))
    if (flags[key as keyof TorrentFlags] !== undefined) throw new UsageError(`${flag} needs --torrent`)
}

export async function publishTorrents(
  paths: readonly string[],
  { torrent: kind, btTracker = [], json, ...flags }: TorrentFlags & { mirrors?: string[]; json?: boolean },
): Promise<void> {
  const { publishTorrent } = await import('../api/publish-torrent.js')
  const trackers = btTracker.flatMap((list) => list.split(',')).filter((url) => url.trim() !== '')
  for (const path of paths) {
    try {
      const published = await publishTorrent(path, { ...flags, kind, trackers, signal: interruptSignal() })
      for (const text of published.notes) note(text)
      if (json) printJson({ path, ...published })
      else print(published.link)
      if (!json && process.stderr.isTTY) note(`wrote ${published.torrentPath}`)
    } catch (error) {
      if (error instanceof InterruptedError) throw error
      reportError(error, { json, details: { path } })
    }
  }
}
