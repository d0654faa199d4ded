# The parsers of SWE-bench Multilingual for Java, PHP and Ruby, whose rows run in their own images.
# docs/languages.md describes the keys of a record.
tables:
  runners:
    defaults:
      maven:
        parser: maven
        protected: &java
          tests: ["*Test.java", "Test*.java", "*.class"]
          settings: [.mvn/, mvnw, gradlew]
          helpers: [test/]
          project: [pom.xml, build.xml, "*.gradle", "*.gradle.kts"]
          project_words: [test, Test, surefire]
      gradle_custom: {parser: gradle_custom, protected: *java}
      ant: {patterns: ['^\[junit\]\s+\[(?<status>PASS|FAIL|ERR)\]\s+(?<name>.*)$'], protected: *java}

      phpunit:
        parser: phpunit
        protected: {tests: ["*Test.php"], settings: [phpunit.xml*, vendor/], helpers: [tests/], project: [composer.json],
                    project_words: [test, autoload]}

      ruby_unit: &ruby
        patterns: ['^(?:test: )?(?<name>.+):\s+(?<status>\.|E\b|F\b|O\b)']
        statuses: {".": passed, O: skipped}
        protected:
          tests: ["*_spec.rb", "*_test.rb", "test_*.rb", "*.feature"]
          settings: [.rspec]
          helpers: [spec/, test/, features/]
          project: [Gemfile, Rakefile, "*.gemspec"]
          project_words: [test, spec]
      rspec_transformed_json: {<<: *ruby, patterns: ['^(?<name>.+) - (?<status>passed|failed)']}
      jekyll_minitest: {<<: *ruby, patterns: ['^(?<name>.+)\. .*=.*(?<status>[.FE]).*$']}
      jekyll_cucumber: {<<: *ruby, patterns: ['^(?<name>.*) \.+(?<status>[.F])']}
