import { setTimeout as sleep } from 'node:timers/promises'
import type { DownloadView, FolderView } from '../../daemon/views.js'
import { percentOf } from '../../daemon/views.js'
import { durationText, sizeText, speedText } from '../../util/format.js'
import { swallow } from '../../util/debug-log.js'
import { printable } from '../../util/text.js'
import { interruptSignal, note, print, printJson } from '../common.js'
import { connect } from './connect.js'
import type { ListFlags } from './flags.js'

const WATCH_MS = 1000
const HEADINGS = ['ID', 'STATUS', 'DONE', 'SIZE', 'SPEED', 'LEFT', 'VERIFIED', 'NAME']

function downloadRow(view: DownloadView): string[] {
  const { gid, status, size, speed, secondsLeft, verified, name, error } = view
  const percent = percentOf(view)
  return [
    gid,
    status,
    percent === undefined ? '-' : `${percent}%`,
    size === undefined ? '-' : sizeText(size),
    status === 'active' ? speedText(speed) : '-',
    secondsLeft === undefined ? '-' : durationText(secondsLeft),
    verified ?? '-',
    error ? `${name}: ${error.message}` : name,
  ]
}

function folderRow({ gid, kind, status, path, shard, error, catalogLink }: FolderView): string[] {
  const state = status === 'active' ? `${kind}ing` : status
  const about = [error ? `${path}: ${error}` : path, shard && `shard ${shard}`, catalogLink]
  return [gid, state, '-', '-', '-', '-', '-', about.filter(Boolean).join('  ')]
}

function table(downloads: DownloadView[], folders: FolderView[]): string[] {
  const rows = [HEADINGS, ...downloads.map(downloadRow), ...folders.map(folderRow)]
  const widths = HEADINGS.slice(0, -1).map((_, column) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0)),
  )
  return rows.map((row) => printable(row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')))
}

/** Draws over the last list, cut to the window so that nothing scrolls. */
async function screen(): Promise<(lines: string[]) => void> {
  const [{ default: draw }, { default: truncate }] = await Promise.all([
    import('log-update'),
    import('cli-truncate'),
  ])
  return (lines) => {
    const room = Math.max((process.stdout.rows || 24) - 2, 2)
    const shown = lines.length > room ? [...lines.slice(0, room), `and ${lines.length - room} more`] : lines
    draw(shown.map((line) => truncate(line, process.stdout.columns || 80)).join('\n'))
  }
}

export async function list(flags: ListFlags): Promise<void> {
  const { call } = await connect(flags)
  const { watch, json } = flags
  const signal = watch ? interruptSignal() : undefined
  const draw = watch && !json && process.stdout.isTTY ? await screen() : undefined
  let last: string | undefined
  do {
    const downloads = await call<DownloadView[]>('rootget.listDownloads')
    const folders = await call<FolderView[]>('rootget.listFolders')
    const all = [...downloads, ...folders]
    const now = JSON.stringify(all)
    if (draw) draw(table(downloads, folders))
    else if (now !== last && json) all.forEach(printJson)
    else if (now !== last && all.length > 0) print(table(downloads, folders).join('\n'))
    else if (now !== last) note('the queue is empty. Add a download with: rootget add LINK')
    last = now
    if (signal) await sleep(WATCH_MS, undefined, { signal }).catch(swallow)
  } while (signal && !signal.aborted)
}
