#!/usr/bin/env node
// The command is built into scripts, in dist/command/, since Node 20 cannot cache the compiled code of a module.
import { join } from 'node:path'
import type * as Main from './commands/main.js'
import { cacheFolder } from './commands/start/cache-folder.js'
import { CodeCache, kindOfRun } from './commands/start/code-cache.js'
import { scriptLoader } from './commands/start/scripts.js'

const folder = cacheFolder()
const cache = folder === undefined ? undefined : new CodeCache(folder, kindOfRun(process.argv.slice(2)))
const load = scriptLoader(join(import.meta.dirname, 'command'), cache)
void (load('./main.js') as typeof Main).main()
