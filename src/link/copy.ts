// The local copy that `--conditional-get` compares with its URL.
import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { nameFromUrl } from './names.js'

export interface CopyOptions {
  readonly conditionalGet?: boolean
  readonly dir?: string
  readonly output?: string
}

/** Its name, if there is one. As in aria2, the server is not asked for a name: that request would fetch the file. */
export function nameOfCopy(url: string | undefined, options: CopyOptions): string | undefined {
  if (!options.conditionalGet || url === undefined) return undefined
  const name = options.output ?? nameFromUrl(url)
  return name !== undefined && existsSync(resolve(options.dir ?? '.', name)) ? name : undefined
}
