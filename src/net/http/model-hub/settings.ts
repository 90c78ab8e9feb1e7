// Where the model hub is, and the user's token and cache, by the variables that huggingface_hub reads.
import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { UsageError } from '../../../util/errors.js'
import { readShortFile, textOf } from '../../../util/text-file.js'
import { printable } from '../../../util/text.js'
import { httpUrl } from '../../../util/url.js'

const DEFAULT_ENDPOINT = 'https://huggingface.co'
export const MAX_TOKEN_LENGTH = 8192

const variable = (name: string): string | undefined => process.env[name]?.trim() || undefined

export const isOn = (name: string): boolean => /^(1|on|yes|true)$/i.test(variable(name) ?? '')

/** With `~` and `$NAME` filled in. */
const pathIn = (name: string): string | undefined =>
  variable(name)
    ?.replace(/^~(?=$|[\\/])/, homedir)
    .replace(/\$(?:\{(\w+)\}|(\w+))/g, (whole, braced?: string, bare?: string) => {
      const value: unknown = process.env[braced ?? bare ?? '']
      return typeof value === 'string' ? value : whole
    })

const home = (): string =>
  pathIn('HF_HOME') ?? join(pathIn('XDG_CACHE_HOME') ?? join(homedir(), '.cache'), 'huggingface')

export const cacheFolder = (): string =>
  resolve(pathIn('HF_HUB_CACHE') ?? pathIn('HUGGINGFACE_HUB_CACHE') ?? join(home(), 'hub'))

const endpointUrl = (): URL | undefined => httpUrl(variable('HF_ENDPOINT') ?? DEFAULT_ENDPOINT)

/** With no slash at its end. */
export function endpoint(): string {
  const url = endpointUrl()
  if (!url || url.href.includes('?'))
    throw new UsageError(
      `HF_ENDPOINT must be an http or https URL with no query, such as ${DEFAULT_ENDPOINT}`,
    )
  return url.href.replace(/\/+$/, '')
}

/** The one origin that gets the token. */
export const isAtEndpoint = (url: URL): boolean => url.origin === endpointUrl()?.origin

export const isAtModelHub = (url: URL): boolean => isAtEndpoint(url) || url.origin === DEFAULT_ENDPOINT

function checked(token: string, source: string): string | undefined {
  if (token.length <= MAX_TOKEN_LENGTH && /^[!-~]*$/.test(token)) return token || undefined
  throw new UsageError(`${source} holds something other than one token`)
}

/** It is read anew each time, so a daemon sees a new login. */
export function storedToken(): string | undefined {
  if (isOn('HF_HUB_DISABLE_IMPLICIT_TOKEN')) return undefined
  for (const name of ['HF_TOKEN', 'HUGGING_FACE_HUB_TOKEN']) {
    const token = variable(name)
    if (token) return checked(token, name)
  }
  const path = pathIn('HF_TOKEN_PATH') ?? join(home(), 'token')
  const what = `the token file ${printable(path)}`
  return existsSync(path) ? checked(textOf(readShortFile(path, what)).trim(), what) : undefined
}
