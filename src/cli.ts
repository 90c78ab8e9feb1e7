#!/usr/bin/env node
import { createProgram } from './commands/all.js'
import { runProgram } from './commands/run.js'
import { keepThreadPoolAwake } from './util/thread-pool.js'

keepThreadPoolAwake()
await runProgram(createProgram(), process.argv.slice(2))
