// Asks the model hub which commit a revision is, and which files that has.
import type { Document } from '../../net/http/client.js'
import { SourceFault } from '../../net/source.js'
import { pause } from '../../util/async.js'
import { NotFoundError, RootgetError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import type { Remote } from '../remote.js'
import type { HubName } from './name.js'
import {
  badListing,
  nextQueryIn,
  parsePage,
  parseRevision,
  type ListedFile,
  type Revision,
} from './replies.js'

/** The reply about a revision names every file. */
export const MAX_REPLY_BYTES = 64 * MiB
export const MAX_FILES = 500_000
const MAX_PAGES = 10_000
const USUAL_TRIES = 5
const FIRST_BACKOFF_MS = 200
const LAST_BACKOFF_MS = 30_000
/** A longer wait is reported in place of being slept. */
const LONGEST_REST_MS = 600_000
const NEVER = new AbortController().signal

export const encodePath = (path: string): string => path.split('/').map(encodeURIComponent).join('/')

/** How long the hub wants to be left alone. Nothing if another try cannot help. */
function restAfter(error: unknown): number | undefined {
  const fault = error instanceof RootgetError ? error.cause : undefined
  if (!(fault instanceof SourceFault) || !['busy', 'network', 'bad-reply'].includes(fault.kind))
    return undefined
  const { retryAfterMs = 0 } = fault
  return retryAfterMs > LONGEST_REST_MS ? undefined : retryAfterMs
}

export class HubApi {
  /** `maxTries` is for each request, and 0 never gives up. */
  constructor(
    private readonly endpoint: string,
    private readonly remote: Remote,
    private readonly maxTries = USUAL_TRIES,
  ) {}

  async revisionOf({ type, id, revision }: HubName): Promise<Revision> {
    return parseRevision((await this.#get(`${type}/${id}/revision/${encodeURIComponent(revision)}`)).body)
  }

  /** The file at its path, or all under that folder. Its `revision` is a commit, since branches move. */
  async filesOf(name: HubName): Promise<ListedFile[]> {
    const { path } = name
    try {
      const files = await this.#list(name, '?recursive=true')
      return files.filter((file) => path === '' || `${file.path}/`.startsWith(`${path}/`))
    } catch (error) {
      if (path === '' || !(error instanceof NotFoundError)) throw error
      // Only folders have listings, so it may be a file in the one above.
      const above = path.slice(0, Math.max(0, path.lastIndexOf('/')))
      const file = (await this.#list({ ...name, path: above }, '')).find((each) => each.path === path)
      if (!file) throw error
      return [file]
    }
  }

  async #list({ type, id, revision, path }: HubName, firstQuery: string): Promise<ListedFile[]> {
    const folder = `${type}/${id}/tree/${revision}${path && `/${encodePath(path)}`}`
    const files = new Map<string, ListedFile>()
    const asked = new Set<string>()
    for (let query: string | undefined = firstQuery; query !== undefined;) {
      if (asked.has(query) || asked.size >= MAX_PAGES) throw badListing('its pages never end')
      asked.add(query)
      const { body, headers } = await this.#get(folder + query)
      for (const file of parsePage(body)) files.set(file.path, file)
      if (files.size > MAX_FILES)
        throw badListing(`it lists more than ${MAX_FILES} files. Ask for one folder at a time`)
      query = nextQueryIn(headers.link)
    }
    return [...files.values()]
  }

  async #get(route: string): Promise<Document> {
    const { http, headers, access, signal = NEVER } = this.remote
    const location = { url: `${this.endpoint}/api/${route}`, typed: true, modelHub: true }
    for (let tries = 1; ; tries++) {
      try {
        return await http.document(location, { maxBytes: MAX_REPLY_BYTES, headers, access, signal })
      } catch (error) {
        const restMs = restAfter(error)
        if (restMs === undefined || tries === this.maxTries) throw error
        await pause(signal, Math.max(restMs, Math.min(LAST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (tries - 1))))
      }
    }
  }
}
