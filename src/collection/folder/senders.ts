// Two folders may have one name and nothing else in common. A link's sources tell an update from a stranger's folder.
import { hash } from 'node:crypto'
import { copyFileSync, linkSync, mkdirSync, renameSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { FolderLink } from '../../link/folder-link.js'
import { swallow } from '../../util/debug-log.js'
import { entryAt } from '../../util/disk.js'
import { printable, redactUrl } from '../../util/text.js'

const MAX_SENDERS = 8

/** A peer is known by its id, whatever its address, and a mirror by its URL. */
export function sendersOf({ peers, mirrors }: FolderLink): string[] {
  const names = [
    ...peers.map((peer) => peer.slice(peer.lastIndexOf('/p2p/') + 1)),
    ...mirrors.map(({ url }) => redactUrl(url)),
  ]
  return [...new Set(names)].slice(0, MAX_SENDERS).map((name) => hash('sha256', name).slice(0, 8))
}

/** A link with no sources says nothing either way. */
export const areStrangers = (some: readonly string[], others: readonly string[]): boolean =>
  some.length > 0 && others.length > 0 && !some.some((sender) => others.includes(sender))

/** Keeps what another sender's link brought, when this link has something else under its name. */
export class Aside {
  #isTold = false

  constructor(
    private readonly folder: string,
    private readonly onNote: (text: string) => void,
  ) {}

  /** `stays`: it keeps its name too, until its successor is complete. */
  put(path: string, name: string, stays: boolean): void {
    const kept = join(this.folder, name)
    mkdirSync(dirname(kept), { recursive: true })
    if (!stays) renameSync(path, kept)
    else if (!entryAt(kept)) linkOrCopy(path, kept)
    if (!this.#isTold)
      this.onNote(
        printable(
          `${path} came from another sender. It, and all else that is replaced, is kept in ${this.folder}`,
        ),
      )
    this.#isTold = true
  }
}

function linkOrCopy(from: string, to: string): void {
  try {
    linkSync(from, to)
  } catch (error) {
    swallow(error)
    copyFileSync(from, to)
  }
}
