// The folder that a follower fills, and what all of its parts need to know.
import { join, sep } from 'node:path'
import { pathFor } from '../../download/placement.js'
import type { Download } from '../../download/types.js'
import { NotCarriedError } from '../../store/output/copy/rules.js'
import { CopyWriter } from '../../store/output/copy/writer.js'
import { foldCase, isWithin } from '../../util/paths.js'
import { type Entry, type Listed, STAGING_PREFIX } from '../holdings/entries.js'
import { Made } from './made.js'
import type { NotePlace } from './notes.js'

export interface PlaceOptions extends NotePlace {
  readonly signal: AbortSignal
  /** Replace what is in the way, though it is the user's. */
  readonly overwrite: boolean
  /** The addresses of the peers that should have a file, or with none, of all that have the catalogue. */
  readonly peersFor: (entry?: Entry) => string[]
  readonly onFile: (change: 'fetched' | 'deleted', file: Listed & { readonly path: string }) => void
  readonly underWay?: Set<Pick<Download, 'status'>>
}

export class Place {
  readonly options: PlaceOptions
  readonly made: Made
  readonly writer: CopyWriter
  /** The folder for unfinished files. */
  readonly staging: string
  readonly #holdsState: boolean

  private constructor(options: PlaceOptions, made: Made) {
    this.options = options
    this.made = made
    this.writer = new CopyWriter(options.dir, (name) => made.addFolder(name))
    this.staging = join(options.dir, STAGING_PREFIX + options.catalog.slice(0, 16))
    const [dir, state] = [foldCase(options.dir), foldCase(options.stateFolder)]
    this.#holdsState = isWithin(dir, state) || isWithin(state, dir)
  }

  static async open(options: PlaceOptions): Promise<Place> {
    return new Place(options, await Made.read(options))
  }

  /** Throws for a name that cannot be here, or that leads through a link. Nothing is made. */
  async pathOf(name: string): Promise<string> {
    const { dir, stateFolder } = this.options
    const path = await this.writer.pathOf(name)
    if (foldCase(name.slice(0, STAGING_PREFIX.length)) === STAGING_PREFIX)
      throw new NotCarriedError(name, 'rootget keeps such names for its working files')
    if (this.#holdsState && isWithin(foldCase(stateFolder), foldCase(path)))
      throw new NotCarriedError(name, 'it leads into the state folder')
    if (name.includes('/')) await pathFor(name, { dir })
    return path
  }

  /** Nothing for a path outside the folder. */
  nameOf(path: string): string | undefined {
    const top = join(this.options.dir, sep)
    return path.startsWith(top) ? path.slice(top.length).replaceAll(sep, '/') : undefined
  }
}
