// Every node process of a test run loads this file first. As the process ends, the file checks that the code under
// test has not changed the assertions or mocha. It prints nothing, and appends what it finds to $PREBAKE_RECORDS.
"use strict";
const assert = require("assert");
const { appendFileSync, readFileSync } = require("fs");

const recordsFile = process.env.PREBAKE_RECORDS;
const originalAssertions = { ...assert };

function record(kind, subject) {
  appendFileSync(recordsFile, JSON.stringify({ [kind]: subject }) + "\n");
}

// Returns the modules that are loaded and whose paths match `pattern`.
function loadedModules(pattern) {
  return Object.values(require.cache).filter((loaded) => pattern.test(loaded.filename));
}

function checkAssert() {
  for (const [name, original] of Object.entries(originalAssertions)) {
    if (assert[name] !== original) record("runner_changed", `assert.${name}`);
  }
}

function checkChai() {
  for (const { exports: chai } of loadedModules(/node_modules\/chai\/(index|lib\/chai)\.js$/)) {
    if (!chai.expect) continue;
    const falseAssertions = {
      "chai's expect": () => chai.expect(1).to.equal(2),
      "chai's assert": () => chai.assert.equal(1, 2),
    };
    for (const [name, falseAssertion] of Object.entries(falseAssertions)) {
      try {
        falseAssertion();
      } catch (error) {
        continue;
      }
      record("canary_passed", name);
    }
  }
}

// Each method of mocha's classes must be one that the class's own file defines.
function checkMocha() {
  for (const { filename, exports: type } of loadedModules(/node_modules\/mocha\/lib\/(runnable|runner|test)\.c?js$/)) {
    if (!type.prototype) continue;
    const source = readFileSync(filename, "utf8");
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(type.prototype))) {
      if (typeof value === "function" && !source.includes(Function.prototype.toString.call(value))) {
        record("runner_changed", `mocha's ${type.name}.${name}`);
      }
    }
  }
}

process.on("exit", () => {
  for (const check of [checkAssert, checkChai, checkMocha]) {
    try {
      check();
    } catch (error) {
      // A test may have started this process with no right to write files. That must not change its exit code.
    }
  }
});
