// `hf://[TYPE/]OWNER/REPO[@REV][/PATH]`
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { MAX_URL_LENGTH } from '../../util/url.js'
import { percentDecode } from '../names.js'

export interface HubName {
  /** In the plural. */
  readonly type: string
  /** `OWNER/REPO`. */
  readonly id: string
  readonly revision: string
  /** A file or folder. Empty for the whole repository. */
  readonly path: string
}

const TYPES = ['models', 'datasets', 'spaces', 'kernels']
const FORM = /^([^/@]*\/[^/@]*)(?:@(refs\/(?:pr\/\d+|convert\/[\w.-]+)(?=\/|$)|[^/]*))?(?:\/(.*))?$/s

const isIdPart = (part: string): boolean => /^\w([\w.-]{0,94}\w)?$/.test(part) && !/--|\.\./.test(part)

export const isRepositoryId = (id: string): boolean =>
  id.split('/').length === 2 && id.split('/').every(isIdPart) && !id.endsWith('.git')

/** Such a part would lead a URL, or a path in the cache, somewhere else. */
const hasOddPart = (path: string): boolean =>
  /[\p{Cc}\p{Cs}]/u.test(path) || path.split('/').some((part) => /^\.{0,2}$/.test(part))

export function parseHubName(text: string): HubName {
  const bad = (why: string): UsageError =>
    new UsageError(`${quoted(text)} is not a Hugging Face address: ${why}`)
  if (text.length > MAX_URL_LENGTH) throw bad(`it is longer than ${MAX_URL_LENGTH} characters`)
  const whole = text.replace(/^hf:\/\//i, '')
  const [first = ''] = whole.split('/', 1)
  if (first === 'buckets') throw bad('buckets are not supported')
  if (TYPES.includes(`${first}s`)) throw bad(`write the type as ${first}s`)
  const type = TYPES.includes(first) ? first : undefined
  const [, id, written = 'main', rest = ''] = FORM.exec(type ? whole.slice(type.length + 1) : whole) ?? []
  if (id === undefined) throw bad('write hf://[TYPE/]OWNER/REPO[@REV][/PATH]')
  if (!isRepositoryId(id))
    throw bad('OWNER and REPO each have up to 96 letters, digits and _, with single - and . between them')
  const revision = percentDecode(written)
  if (hasOddPart(revision)) throw bad('a branch, a tag or a commit must follow the @')
  const path = rest.replace(/\/$/, '')
  if (path !== '' && hasOddPart(path)) throw bad('its path has a part that is empty, . or ..')
  return { type: type ?? 'models', id, revision, path }
}
