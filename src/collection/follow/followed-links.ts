// The symbolic links of a followed folder. As with files, only those that `follow` made are ever deleted.
import { readlinkSync } from 'node:fs'
import { join } from 'node:path'
import { setTime } from '../../store/output/copy/attributes.js'
import { attributesOf, linkFault, NotCarriedError } from '../../store/output/copy/rules.js'
import { disk } from '../../util/disk.js'
import { type Listed, urnForName } from '../holdings/entries.js'
import { entryAt } from '../holdings/files.js'
import type { Holdings } from '../holdings/holdings.js'
import type { FollowedFiles } from './followed-files.js'
import type { Place } from './place.js'

/** Such a target climbs out of a folder, and a link may take that folder's place. */
const CLIMBS_BACK = /(^|\/)(?!\.\.?\/)[^/]+\/(.*\/)?\.\.(\/|$)/s

export class FollowedLinks {
  readonly #holdings: Holdings
  readonly #place: Place
  readonly #files: FollowedFiles

  constructor(holdings: Holdings, place: Place, files: FollowedFiles) {
    this.#holdings = holdings
    this.#place = place
    this.#files = files
  }

  async place(entry: Listed): Promise<void> {
    const { made, writer, options } = this.#place
    const { name, target = '', mtimeMs } = entry
    const path = await this.#place.pathOf(name)
    const [stats, known] = [entryAt(path), this.#unedited(name)]
    const givesWay = stats?.isFile() === true && (await this.#files.givesWay(path, stats))
    const isNew = await writer.makeLink(name, target, options.overwrite || givesWay || known !== undefined)
    made.setLink(name, { target, isMade: !stats || givesWay || known?.isMade === true })
    if (isNew || (stats && attributesOf(stats).mtimeMs !== mtimeMs)) setTime(path, mtimeMs)
    if (this.#holdings.get(path)) await this.#holdings.remove(path, { indexLater: true })
    if (isNew) options.onFile('fetched', { ...entry, path })
  }

  /** Forgets a link, and deletes it if it is as it was made. If `mayDelete` refuses, all stays, and this gives false. */
  async drop(name: string, mayDelete: () => boolean): Promise<boolean> {
    const isReachable = await this.#place.pathOf(name).then(Boolean, () => false)
    const known = isReachable ? this.#unedited(name) : undefined
    if (known?.isMade) {
      if (!mayDelete()) return false
      const path = join(this.#place.options.dir, name)
      await disk.unlink(path)
      this.#place.options.onFile('deleted', {
        urn: urnForName(name),
        size: 0,
        name,
        path,
        kind: 'link',
        target: known.target,
      })
    }
    this.#place.made.setLink(name, undefined)
    return true
  }

  /** Deletes the links that have come to lead out of the folder by way of newer ones, and says why. */
  async dropEscaped(): Promise<NotCarriedError[]> {
    const escaped: NotCarriedError[] = []
    for (const [name, { target }] of this.#place.made.links) {
      const fault = CLIMBS_BACK.test(target) && linkFault(this.#place.options.dir, name, target)
      if (fault && (await this.drop(name, () => true))) escaped.push(new NotCarriedError(name, fault))
    }
    return escaped
  }

  #unedited(name: string): { target: string; isMade: boolean } | undefined {
    const [known, path] = [this.#place.made.links.get(name), join(this.#place.options.dir, name)]
    return known && entryAt(path)?.isSymbolicLink() && readlinkSync(path) === known.target ? known : undefined
  }
}
