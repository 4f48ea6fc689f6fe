import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

export default [
  { ignores: ["target/", ".venv/", "sdk/typescript/dist/"] },
  js.configs.recommended,
  ...typescript.configs.recommended.map((config) => ({ ...config, files: ["sdk/typescript/src/**/*.ts"] })),
  { ignores: ["web/**"], languageOptions: { globals: globals.node } },
  { files: ["web/**", "tests/browser/**", "load-tests/console.js"], languageOptions: { globals: globals.browser } },
];
