// aria2c's settings: its flags, over aria2.conf, over aria2's defaults.
import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { ARIA2_VERSION } from '../../options/aria2.js'
import { isKnown, over } from '../../options/read.js'
import { DEFAULTS, type Settings } from '../../options/table.js'
import { readConfig } from '../config-file.js'

/** Those that are not rootget's, or that rootget applies only when they are given. */
export const ARIA2_DEFAULTS = {
  maxConnectionPerServer: 1,
  maxConcurrentDownloads: 5,
  maxTries: 5,
  timeout: 60_000,
  autoFileRenaming: true,
  followTorrent: true,
  userAgent: `aria2/${ARIA2_VERSION}`,
} satisfies Settings

export interface Aria2Settings {
  readonly flags: Settings
  /** What the next run has too, whatever its command line. A session file need not repeat it. */
  readonly standing: Settings
  readonly warnings: string[]
}

/** The first that exists is read. */
export const usualConfigs = (): [string, string] => [
  join(homedir(), '.aria2', 'aria2.conf'),
  join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'aria2', 'aria2.conf'),
]

export async function settingsOf(typed: Settings): Promise<Aria2Settings> {
  const [legacy, modern] = usualConfigs()
  const usual = existsSync(legacy) ? legacy : modern
  const path = typed.confPath ?? usual
  const config = typed.noConf ? undefined : await readConfig(path, 'aria2c', path !== usual)
  const standing: Settings = { ...ARIA2_DEFAULTS, ...config?.settings }
  const unknown = config?.ignored.filter((name) => !isKnown(name)) ?? []
  const warnings = unknown.map((name) => `Unknown option in ${path}: ${name}`)
  const all = { ...over(standing, typed) }
  if (all.inputFile !== undefined && all.out !== undefined) {
    warnings.push('-o is ignored with -i: give an entry its name with out=')
    all.out = undefined
  }
  const given = Object.entries(all).filter(([, value]) => value !== undefined)
  return {
    flags: {
      ...ARIA2_DEFAULTS,
      rpcSecret: process.env.ROOTGET_RPC_SECRET || undefined,
      ...Object.fromEntries(given),
    },
    standing: { ...DEFAULTS, ...standing },
    warnings,
  }
}
