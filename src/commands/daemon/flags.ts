// The flags that the daemon's commands have besides those of the table.
import type { Command } from 'commander'
import { jsonOption, type Flags } from '../common.js'

export type DaemonFlags = Pick<Flags, 'state' | 'json'>

export interface StartFlags extends Flags {
  foreground?: boolean
  config?: string
}

export interface AddFlags extends Flags {
  position?: number
  folder?: boolean
  catalog?: boolean
  shard?: string
  delete?: boolean
  maxDelete?: number
}

export type ListFlags = DaemonFlags & { watch?: boolean }
export type PauseFlags = DaemonFlags & { all?: boolean }
export type RemoveFlags = DaemonFlags & { delete?: boolean }

/** For a command that talks to a running daemon. */
export const addDaemonOptions = (command: Command): Command =>
  command.option('--state <dir>', "the daemon's state folder").addOption(jsonOption())
