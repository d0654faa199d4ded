# Written by `prebake lock`. A pipeline takes it with --set lock=FILE.
schema: 1
entries:
  - match:
      "instance_id": [
        "astropy__astropy-12907", "astropy__astropy-13033", "astropy__astropy-13236", "astropy__astropy-13398",
        "astropy__astropy-13453", "astropy__astropy-13579", "astropy__astropy-13977", "astropy__astropy-14096",
        "astropy__astropy-14182", "astropy__astropy-14309", "astropy__astropy-14365", "astropy__astropy-14369",
        "astropy__astropy-14508", "astropy__astropy-14539", "astropy__astropy-14598", "astropy__astropy-14995",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        attrs==23.1.0
        coverage==7.6.4
        cython==0.29.36
        exceptiongroup==1.2.2
        execnet==2.1.1
        extension-helpers==1.2.0
        hypothesis==6.82.6
        iniconfig==2.0.0
        jinja2==3.1.4
        markupsafe==3.0.2
        numpy==1.25.2
        packaging==23.1
        pip==24.2
        pluggy==1.3.0
        psutil==5.9.5
        pyerfa==2.0.0.3
        pytest-arraydiff==0.5.0
        pytest-astropy-header==0.2.2
        pytest-astropy==0.10.0
        pytest-cov==4.1.0
        pytest-doctestplus==1.0.0
        pytest-filter-subpackage==0.1.2
        pytest-mock==3.11.1
        pytest-openfiles==0.5.0
        pytest-remotedata==0.4.0
        pytest-xdist==3.3.1
        pytest==7.4.0
        pyyaml==6.0.1
        setuptools-scm==7.1.0
        setuptools==68.0.0
        sortedcontainers==2.4.0
        tomli==2.0.2
        typing-extensions==4.12.2
        wheel==0.44.0
  - match:
      "instance_id": [
        "astropy__astropy-7166", "astropy__astropy-7336", "astropy__astropy-7606", "astropy__astropy-7671",
       ]
    set:
      "install-deps": |
        # for Python 3.6
        apipkg==2.1.1
        attrs==17.3.0
        coverage==6.2
        cython==0.27.3
        execnet==1.5.0
        hypothesis==3.44.2
        jinja2==2.10
        markupsafe==1.1.1
        numpy==1.16.0
        packaging==16.8
        pip==21.3.1
        pluggy==0.6.0
        psutil==5.4.2
        py==1.11.0
        pyparsing==3.1.4
        pytest-arraydiff==0.1
        pytest-astropy==0.2.1
        pytest-doctestplus==0.1.2
        pytest-mock==1.6.3
        pytest-openfiles==0.2.0
        pytest-remotedata==0.2.0
        pytest==3.3.1
        pyyaml==3.12
        setuptools==38.2.4
        six==1.16.0
        wheel==0.37.1
  - match:
      "instance_id": [
        "astropy__astropy-8707", "astropy__astropy-8872",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        attrs==23.1.0
        contourpy==1.3.0
        coverage==7.6.4
        cycler==0.12.1
        cython==0.29.36
        exceptiongroup==1.2.2
        execnet==2.1.1
        extension-helpers==1.2.0
        fonttools==4.54.1
        hypothesis==6.82.6
        importlib-resources==6.4.5
        iniconfig==2.0.0
        jinja2==3.1.4
        kiwisolver==1.4.7
        markupsafe==3.0.2
        matplotlib==3.9.2
        numpy==1.25.2
        packaging==23.1
        pillow==11.0.0
        pip==24.2
        pluggy==1.3.0
        psutil==5.9.5
        py==1.11.0
        pyerfa==2.0.0.3
        pyparsing==3.2.0
        pytest-arraydiff==0.5.0
        pytest-astropy-header==0.2.2
        pytest-astropy==0.10.0
        pytest-cov==4.1.0
        pytest-doctestplus==1.0.0
        pytest-filter-subpackage==0.1.2
        pytest-mock==3.11.1
        pytest-openfiles==0.5.0
        pytest-remotedata==0.4.0
        pytest-xdist==3.3.1
        pytest==7.1.3
        python-dateutil==2.9.0.post0
        pyyaml==6.0.1
        setuptools-scm==7.1.0
        setuptools==58.0.4
        six==1.16.0
        sortedcontainers==2.4.0
        tomli==2.0.2
        typing-extensions==4.12.2
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "django__django-10097",
       ]
    set:
      "install-deps": |
        # for Python 3.5
        argon2-cffi==21.1.0
        bcrypt==3.1.7
        certifi==2021.10.8
        cffi==1.15.1
        chardet==4.0.0
        docutils==0.18.1
        geoip2==3.0.0
        idna==2.10
        jinja2==2.11.3
        markupsafe==1.1.1
        maxminddb==1.5.4
        numpy==1.18.5
        pillow==7.2.0
        pip==20.3.4
        pycparser==2.21
        python-memcached==1.62
        pytz==2026.6
        pywatchman==1.4.1
        pyyaml==5.3.1
        requests==2.25.1
        selenium==3.141.0
        setuptools==50.3.2
        six==1.17.0
        sqlparse==0.4.4
        tblib==1.7.0
        urllib3==1.26.9
        wheel==0.37.1
  - match:
      "instance_id": [
        "django__django-10554", "django__django-10880", "django__django-10914", "django__django-10973",
        "django__django-10999", "django__django-11066", "django__django-11087", "django__django-11095",
        "django__django-11099", "django__django-11119", "django__django-11133", "django__django-11138",
        "django__django-11141", "django__django-11149", "django__django-11163", "django__django-11179",
        "django__django-11206", "django__django-11211", "django__django-11239", "django__django-11265",
        "django__django-11276", "django__django-11292", "django__django-11299", "django__django-11333",
        "django__django-11400", "django__django-11433", "django__django-11451", "django__django-11477",
        "django__django-11490", "django__django-11532", "django__django-11551", "django__django-11555",
        "django__django-11603", "django__django-11728", "django__django-11734", "django__django-11740",
        "django__django-11749", "django__django-11790", "django__django-11815", "django__django-11820",
        "django__django-11848", "django__django-11880", "django__django-11885", "django__django-11951",
        "django__django-11964", "django__django-11999", "django__django-12039", "django__django-12050",
        "django__django-12125", "django__django-12143", "django__django-12155", "django__django-12193",
        "django__django-12209", "django__django-12262", "django__django-12273", "django__django-12276",
        "django__django-12304", "django__django-12308", "django__django-12325", "django__django-12406",
        "django__django-12419", "django__django-12663", "django__django-12708", "django__django-12713",
        "django__django-12741", "django__django-12774", "django__django-12858", "django__django-9296",
       ]
    set:
      "install-deps": |
        # for Python 3.6
        aiohttp==3.8.6
        aiosignal==1.2.0
        argon2-cffi-bindings==21.2.0
        argon2-cffi==21.3.0
        asgiref==3.4.1
        async-timeout==4.0.2
        asynctest==0.13.0
        attrs==22.2.0
        bcrypt==4.0.1
        certifi==2024.8.30
        cffi==1.15.1
        charset-normalizer==2.0.12
        dataclasses==0.8
        docutils==0.18.1
        frozenlist==1.2.0
        geoip2==4.6.0
        idna-ssl==1.1.0
        idna==3.10
        jinja2==3.0.3
        markupsafe==2.0.1
        maxminddb==2.2.0
        multidict==5.2.0
        numpy==1.19.5
        pillow==8.4.0
        pip==21.3.1
        pycparser==2.21
        python-memcached==1.62
        pytz==2024.2
        pywatchman==1.4.1
        pyyaml==6.0.1
        requests==2.27.1
        selenium==3.141.0
        setuptools==59.6.0
        sqlparse==0.4.4
        tblib==1.7.0
        typing-extensions==4.1.1
        urllib3==1.26.20
        wheel==0.37.1
        yarl==1.7.2
  - match:
      "instance_id": [
        "django__django-12754", "django__django-12965", "django__django-13012", "django__django-13023",
        "django__django-13028", "django__django-13033", "django__django-13089", "django__django-13109",
        "django__django-13112", "django__django-13121", "django__django-13128", "django__django-13158",
        "django__django-13195", "django__django-13212", "django__django-13279", "django__django-13297",
        "django__django-13315", "django__django-13343", "django__django-13344", "django__django-13346",
        "django__django-13363", "django__django-13401", "django__django-13406", "django__django-13410",
        "django__django-13417", "django__django-13449", "django__django-13512", "django__django-13513",
        "django__django-13516", "django__django-13551", "django__django-13568", "django__django-13569",
        "django__django-13590", "django__django-13658", "django__django-13670", "django__django-13741",
        "django__django-13786", "django__django-13794", "django__django-13807", "django__django-13810",
        "django__django-13820", "django__django-13821", "django__django-13837",
       ]
    set:
      "install-deps": |
        # for Python 3.6
        aiohttp==3.8.6
        aiosignal==1.2.0
        argon2-cffi-bindings==21.2.0
        argon2-cffi==21.3.0
        asgiref==3.4.1
        async-timeout==4.0.2
        asynctest==0.13.0
        attrs==22.2.0
        backports-zoneinfo==0.2.1
        bcrypt==4.0.1
        certifi==2024.8.30
        cffi==1.15.1
        charset-normalizer==2.0.12
        dataclasses==0.8
        docutils==0.18.1
        frozenlist==1.2.0
        geoip2==4.6.0
        idna-ssl==1.1.0
        idna==3.10
        importlib-resources==5.4.0
        jinja2==3.0.3
        markupsafe==2.0.1
        maxminddb==2.2.0
        multidict==5.2.0
        numpy==1.19.5
        pillow==8.4.0
        pip==21.3.1
        pycparser==2.21
        pymemcache==3.5.2
        python-memcached==1.62
        pytz==2024.2
        pywatchman==1.4.1
        pyyaml==6.0.1
        requests==2.27.1
        selenium==3.141.0
        setuptools==59.6.0
        six==1.16.0
        sqlparse==0.4.4
        tblib==1.7.0
        typing-extensions==4.1.1
        tzdata==2024.2
        urllib3==1.26.20
        wheel==0.37.1
        yarl==1.7.2
        zipp==3.6.0
  - match:
      "instance_id": [
        "django__django-13809", "django__django-13925", "django__django-13933", "django__django-13964",
        "django__django-14007", "django__django-14011", "django__django-14017", "django__django-14034",
        "django__django-14053", "django__django-14089", "django__django-14122", "django__django-14140",
        "django__django-14155", "django__django-14170", "django__django-14238", "django__django-14311",
        "django__django-14315", "django__django-14349", "django__django-14351", "django__django-14373",
        "django__django-14376", "django__django-14404", "django__django-14434", "django__django-14493",
        "django__django-14500", "django__django-14534", "django__django-14539", "django__django-14559",
        "django__django-14580", "django__django-14608", "django__django-14631", "django__django-14672",
        "django__django-14752", "django__django-14765", "django__django-14792", "django__django-14855",
       ]
    set:
      "install-deps": |
        # for Python 3.8
        aiohappyeyeballs==2.4.3
        aiohttp==3.10.10
        aiosignal==1.3.1
        argon2-cffi-bindings==21.2.0
        argon2-cffi==23.1.0
        asgiref==3.8.1
        async-timeout==4.0.3
        attrs==24.2.0
        backports-zoneinfo==0.2.1
        bcrypt==4.2.0
        certifi==2024.8.30
        cffi==1.17.1
        charset-normalizer==3.4.0
        docutils==0.20.1
        exceptiongroup==1.2.2
        frozenlist==1.5.0
        geoip2==4.8.0
        h11==0.14.0
        idna==3.10
        jinja2==3.1.4
        markupsafe==2.1.5
        maxminddb==2.6.2
        multidict==6.1.0
        numpy==1.24.4
        outcome==1.3.0.post0
        pillow==10.4.0
        pip==24.2
        propcache==0.2.0
        pycparser==2.22
        pymemcache==4.0.0
        pysocks==1.7.1
        python-memcached==1.62
        pytz==2024.2
        pywatchman==2.0.0
        pyyaml==6.0.2
        redis==5.2.0
        requests==2.32.3
        selenium==4.25.0
        setuptools==75.1.0
        sniffio==1.3.1
        sortedcontainers==2.4.0
        sqlparse==0.5.1
        tblib==3.0.0
        trio-websocket==0.11.1
        trio==0.27.0
        typing-extensions==4.12.2
        tzdata==2024.2
        urllib3==2.2.3
        websocket-client==1.8.0
        wheel==0.44.0
        wsproto==1.2.0
        yarl==1.15.2
  - match:
      "instance_id": [
        "django__django-14725", "django__django-14771", "django__django-14787", "django__django-14915",
        "django__django-14999", "django__django-15022", "django__django-15037", "django__django-15098",
        "django__django-15103", "django__django-15104", "django__django-15127", "django__django-15128",
        "django__django-15161", "django__django-15252", "django__django-15268", "django__django-15277",
        "django__django-15278", "django__django-15280", "django__django-15315", "django__django-15368",
        "django__django-15375", "django__django-15380", "django__django-15382", "django__django-15467",
        "django__django-15499", "django__django-15503", "django__django-15525", "django__django-15554",
        "django__django-15561", "django__django-15563", "django__django-15569", "django__django-15572",
        "django__django-15629", "django__django-15695", "django__django-15731", "django__django-15732",
        "django__django-15741", "django__django-15814", "django__django-15851", "django__django-15863",
        "django__django-15916", "django__django-15930", "django__django-15957", "django__django-15973",
        "django__django-15987", "django__django-16032", "django__django-16082", "django__django-16100",
        "django__django-16116", "django__django-16136", "django__django-16139", "django__django-16145",
        "django__django-16255", "django__django-16256", "django__django-16263", "django__django-16315",
        "django__django-16333", "django__django-16429",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        aiohappyeyeballs==2.4.3
        aiohttp==3.10.10
        aiosignal==1.3.1
        aiosmtpd==1.4.6
        argon2-cffi-bindings==21.2.0
        argon2-cffi==23.1.0
        asgiref==3.8.1
        async-timeout==4.0.3
        atpublic==5.0
        attrs==24.2.0
        bcrypt==4.2.0
        black==24.10.0
        certifi==2024.8.30
        cffi==1.17.1
        charset-normalizer==3.4.0
        click==8.1.7
        docutils==0.21.2
        exceptiongroup==1.2.2
        frozenlist==1.5.0
        geoip2==4.8.0
        h11==0.14.0
        idna==3.10
        jinja2==3.1.4
        markupsafe==3.0.2
        maxminddb==2.6.2
        multidict==6.1.0
        mypy-extensions==1.0.0
        numpy==2.0.2
        outcome==1.3.0.post0
        packaging==24.1
        pathspec==0.12.1
        pillow==11.0.0
        pip==24.2
        platformdirs==4.3.6
        propcache==0.2.0
        pycparser==2.22
        pymemcache==4.0.0
        pysocks==1.7.1
        pytz==2024.2
        pywatchman==2.0.0
        pyyaml==6.0.2
        redis==5.2.0
        requests==2.32.3
        selenium==4.25.0
        setuptools==75.1.0
        sniffio==1.3.1
        sortedcontainers==2.4.0
        sqlparse==0.5.1
        tblib==3.0.0
        tomli==2.0.2
        trio-websocket==0.11.1
        trio==0.27.0
        typing-extensions==4.12.2
        tzdata==2024.2
        urllib3==2.2.3
        websocket-client==1.8.0
        wheel==0.44.0
        wsproto==1.2.0
        yarl==1.16.0
  - match:
      "instance_id": [
        "django__django-16454", "django__django-16485", "django__django-16493", "django__django-16502",
        "django__django-16527", "django__django-16560", "django__django-16569", "django__django-16595",
        "django__django-16612", "django__django-16631", "django__django-16642", "django__django-16661",
        "django__django-16662", "django__django-16667", "django__django-16801", "django__django-16819",
        "django__django-16877", "django__django-16899", "django__django-16901", "django__django-16938",
        "django__django-16950", "django__django-17029", "django__django-17084", "django__django-17087",
       ]
    set:
      "install-deps": |
        # for Python 3.11
        aiohappyeyeballs==2.4.3
        aiohttp==3.10.10
        aiosignal==1.3.1
        aiosmtpd==1.4.6
        argon2-cffi-bindings==21.2.0
        argon2-cffi==23.1.0
        asgiref==3.8.1
        atpublic==5.0
        attrs==24.2.0
        bcrypt==4.2.0
        black==24.10.0
        certifi==2024.8.30
        cffi==1.17.1
        charset-normalizer==3.4.0
        click==8.1.7
        docutils==0.21.2
        frozenlist==1.5.0
        geoip2==4.8.0
        h11==0.14.0
        idna==3.10
        jinja2==3.1.4
        markupsafe==3.0.2
        maxminddb==2.6.2
        multidict==6.1.0
        mypy-extensions==1.0.0
        numpy==2.1.2
        outcome==1.3.0.post0
        packaging==24.1
        pathspec==0.12.1
        pillow==11.0.0
        pip==24.2
        platformdirs==4.3.6
        propcache==0.2.0
        pycparser==2.22
        pymemcache==4.0.0
        pysocks==1.7.1
        pywatchman==2.0.0
        pyyaml==6.0.2
        redis==5.2.0
        requests==2.32.3
        selenium==4.25.0
        setuptools==75.1.0
        sniffio==1.3.1
        sortedcontainers==2.4.0
        sqlparse==0.5.1
        tblib==3.0.0
        trio-websocket==0.11.1
        trio==0.27.0
        typing-extensions==4.12.2
        tzdata==2024.2
        urllib3==2.2.3
        websocket-client==1.8.0
        wheel==0.44.0
        wsproto==1.2.0
        yarl==1.16.0
  - match:
      "instance_id": [
        "django__django-7530",
       ]
    set:
      "install-deps": |
        # for Python 3.5
        argon2-cffi==21.1.0
        bcrypt==3.1.7
        certifi==2021.10.8
        cffi==1.15.1
        chardet==4.0.0
        docutils==0.18.1
        geoip2==3.0.0
        idna==2.10
        jinja2==2.11.3
        markupsafe==1.1.1
        maxminddb==1.5.4
        numpy==1.18.5
        pillow==7.2.0
        pip==20.3.4
        pycparser==2.21
        python3-memcached==1.51
        pytz==2026.6
        pyyaml==5.3.1
        requests==2.25.1
        selenium==3.141.0
        setuptools==50.3.2
        six==1.17.0
        sqlparse==0.4.4
        tblib==1.7.0
        urllib3==1.26.9
        wheel==0.37.1
  - match:
      "instance_id": [
        "matplotlib__matplotlib-13989",
       ]
    set:
      "install-deps": |
        # for Python 3.7
        backcall==0.2.0
        certifi==2024.8.30
        cycler==0.11.0
        decorator==5.1.1
        exceptiongroup==1.2.2
        importlib-metadata==6.7.0
        iniconfig==2.0.0
        ipython==7.34.0
        jedi==0.19.1
        kiwisolver==1.4.5
        matplotlib-inline==0.1.6
        numpy==1.21.6
        packaging==24.0
        parso==0.8.4
        pexpect==4.9.0
        pickleshare==0.7.5
        pillow==9.5.0
        pip==24.0
        pluggy==1.2.0
        prompt-toolkit==3.0.48
        ptyprocess==0.7.0
        pygments==2.17.2
        pyparsing==3.1.4
        pytest==7.4.4
        python-dateutil==2.9.0.post0
        setuptools==68.0.0
        six==1.16.0
        tomli==2.0.1
        traitlets==5.9.0
        typing-extensions==4.7.1
        wcwidth==0.2.13
        wheel==0.42.0
        zipp==3.15.0
  - match:
      "instance_id": [
        "matplotlib__matplotlib-14623",
       ]
    set:
      "install-deps": |
        # for Python 3.8
        asttokens==2.4.1
        backcall==0.2.0
        certifi==2024.8.30
        cycler==0.12.1
        decorator==5.1.1
        exceptiongroup==1.2.2
        executing==2.1.0
        iniconfig==2.0.0
        ipython==8.12.3
        jedi==0.19.1
        kiwisolver==1.4.7
        matplotlib-inline==0.1.7
        numpy==1.24.4
        packaging==24.1
        parso==0.8.4
        pexpect==4.9.0
        pickleshare==0.7.5
        pillow==10.4.0
        pip==24.2
        pluggy==1.5.0
        prompt-toolkit==3.0.48
        ptyprocess==0.7.0
        pure-eval==0.2.3
        pygments==2.18.0
        pyparsing==3.1.4
        pytest==8.3.3
        python-dateutil==2.9.0.post0
        setuptools==75.1.0
        six==1.16.0
        stack-data==0.6.3
        tomli==2.0.2
        traitlets==5.14.3
        typing-extensions==4.12.2
        wcwidth==0.2.13
        wheel==0.44.0
  - match:
      "instance_id": [
        "matplotlib__matplotlib-20488", "matplotlib__matplotlib-20676", "matplotlib__matplotlib-20826",
        "matplotlib__matplotlib-20859", "matplotlib__matplotlib-21568",
       ]
    set:
      "install-deps": |
        # for Python 3.8
        asttokens==2.4.1
        backcall==0.2.0
        certifi==2024.8.30
        cycler==0.12.1
        decorator==5.1.1
        deprecated==1.2.14
        exceptiongroup==1.2.2
        executing==2.1.0
        fonttools==4.54.1
        iniconfig==2.0.0
        ipython==8.12.3
        jedi==0.19.1
        kiwisolver==1.4.7
        lxml==5.3.0
        matplotlib-inline==0.1.7
        numpy==1.24.4
        packaging==24.1
        pandas==2.0.3
        parso==0.8.4
        pexpect==4.9.0
        pickleshare==0.7.5
        pikepdf==9.2.1
        pillow==10.4.0
        pip==24.2
        pluggy==1.5.0
        prompt-toolkit==3.0.48
        ptyprocess==0.7.0
        pure-eval==0.2.3
        pygments==2.18.0
        pyparsing==2.4.7
        pytest==8.3.3
        python-dateutil==2.9.0.post0
        pytz==2024.2
        setuptools-scm-git-archive==1.4.1
        setuptools-scm==7.1.0
        setuptools==75.1.0
        six==1.16.0
        stack-data==0.6.3
        tomli==2.0.2
        traitlets==5.14.3
        typing-extensions==4.12.2
        tzdata==2024.2
        wcwidth==0.2.13
        wheel==0.44.0
        wrapt==1.16.0
  - match:
      "instance_id": [
        "matplotlib__matplotlib-22719", "matplotlib__matplotlib-22865", "matplotlib__matplotlib-22871",
        "matplotlib__matplotlib-23299", "matplotlib__matplotlib-23314", "matplotlib__matplotlib-23412",
        "matplotlib__matplotlib-24026", "matplotlib__matplotlib-24149", "matplotlib__matplotlib-24177",
        "matplotlib__matplotlib-24570", "matplotlib__matplotlib-24627", "matplotlib__matplotlib-24637",
        "matplotlib__matplotlib-24870", "matplotlib__matplotlib-24970", "matplotlib__matplotlib-25122",
        "matplotlib__matplotlib-25287", "matplotlib__matplotlib-25311", "matplotlib__matplotlib-25332",
        "matplotlib__matplotlib-25479", "matplotlib__matplotlib-25775", "matplotlib__matplotlib-26113",
        "matplotlib__matplotlib-26208", "matplotlib__matplotlib-26291", "matplotlib__matplotlib-26342",
        "matplotlib__matplotlib-26466",
       ]
    set:
      "install-deps": |
        # for Python 3.11
        asttokens==2.4.1
        certifi==2024.8.30
        contourpy==1.1.0
        cycler==0.11.0
        decorator==5.1.1
        deprecation==2.1.0
        executing==2.1.0
        fonttools==4.42.1
        iniconfig==2.0.0
        ipython==8.29.0
        jedi==0.19.1
        kiwisolver==1.4.5
        lxml==5.3.0
        matplotlib-inline==0.1.7
        numpy==1.25.2
        packaging==23.1
        pandas==2.2.3
        parso==0.8.4
        pexpect==4.9.0
        pikepdf==8.4.1
        pillow==10.0.0
        pip==24.2
        pluggy==1.5.0
        prompt-toolkit==3.0.48
        ptyprocess==0.7.0
        pure-eval==0.2.3
        pybind11==2.13.6
        pygments==2.18.0
        pyparsing==3.0.9
        pytest==8.3.3
        python-dateutil==2.8.2
        pytz==2024.2
        setuptools-scm-git-archive==1.4.1
        setuptools-scm==7.1.0
        setuptools==68.1.2
        six==1.16.0
        stack-data==0.6.3
        traitlets==5.14.3
        typing-extensions==4.7.1
        tzdata==2024.2
        wcwidth==0.2.13
        wheel==0.44.0
        xarray==2024.10.0
  - match:
      "instance_id": [
        "matplotlib__matplotlib-23476", "matplotlib__matplotlib-25960",
       ]
    set:
      "install-deps": |
        # for Python 3.11
        asttokens==2.4.1
        cairocffi==1.7.1
        certifi==2024.8.30
        cffi==1.17.1
        contourpy==1.1.0
        cycler==0.11.0
        decorator==5.1.1
        deprecation==2.1.0
        executing==2.1.0
        fonttools==4.42.1
        iniconfig==2.0.0
        ipython==8.29.0
        jedi==0.19.1
        kiwisolver==1.4.5
        lxml==5.3.0
        matplotlib-inline==0.1.7
        numpy==1.25.2
        packaging==23.1
        pandas==2.2.3
        parso==0.8.4
        pexpect==4.9.0
        pikepdf==8.4.1
        pillow==10.0.0
        pip==24.2
        pluggy==1.5.0
        prompt-toolkit==3.0.48
        ptyprocess==0.7.0
        pure-eval==0.2.3
        pybind11==2.13.6
        pycparser==2.22
        pygments==2.18.0
        pyparsing==3.0.9
        pytest==8.3.3
        python-dateutil==2.8.2
        pytz==2024.2
        setuptools-scm-git-archive==1.4.1
        setuptools-scm==7.1.0
        setuptools==68.1.2
        six==1.16.0
        stack-data==0.6.3
        traitlets==5.14.3
        typing-extensions==4.7.1
        tzdata==2024.2
        wcwidth==0.2.13
        wheel==0.44.0
        xarray==2024.10.0
  - match:
      "instance_id": [
        "mwaskom__seaborn-3069", "mwaskom__seaborn-3187",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        contourpy==1.1.0
        coverage==7.6.4
        cycler==0.11.0
        exceptiongroup==1.2.2
        execnet==2.1.1
        flit-core==3.9.0
        fonttools==4.42.1
        importlib-resources==6.4.5
        iniconfig==2.0.0
        kiwisolver==1.4.5
        matplotlib==3.7.2
        numpy==1.25.2
        packaging==23.1
        pandas==2.0.0
        pillow==10.0.0
        pip==24.2
        pluggy==1.5.0
        pyparsing==3.0.9
        pytest-cov==5.0.0
        pytest-xdist==3.6.1
        pytest==8.3.3
        python-dateutil==2.9.0.post0
        pytz==2024.2
        scipy==1.11.2
        setuptools==75.1.0
        six==1.16.0
        tomli==2.0.2
        tzdata==2024.2
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "pallets__flask-5014",
       ]
    set:
      "install-deps": |
        # for Python 3.11
        asgiref==3.6.0
        click==8.1.3
        iniconfig==2.0.0
        itsdangerous==2.1.2
        jinja2==3.1.2
        markupsafe==2.1.1
        packaging==23.0
        pip==24.2
        pluggy==1.0.0
        pytest==7.3.0
        python-dotenv==1.0.0
        setuptools==70.0.0
        werkzeug==2.3.7
        wheel==0.44.0
  - match:
      "instance_id": [
        "psf__requests-1142", "psf__requests-1724", "psf__requests-1766", "psf__requests-1921",
        "psf__requests-2317",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        attrs==24.2.0
        brotlicffi==1.1.0.0
        cffi==1.17.1
        click==8.1.7
        decorator==5.1.1
        exceptiongroup==1.2.2
        flasgger==0.9.7.1
        flask==2.2.5
        greenlet==2.0.2
        gunicorn==23.0.0
        httpbin==0.10.2
        importlib-metadata==8.5.0
        iniconfig==2.0.0
        itsdangerous==2.2.0
        jinja2==3.1.4
        jsonschema-specifications==2024.10.1
        jsonschema==4.23.0
        markupsafe==3.0.2
        mistune==3.0.2
        packaging==24.1
        pip==24.2
        pluggy==1.5.0
        pycparser==2.22
        pytest==7.4.4
        pyyaml==6.0.2
        referencing==0.35.1
        rpds-py==0.20.0
        setuptools==75.1.0
        six==1.16.0
        tomli==2.0.2
        werkzeug==2.2.3
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "psf__requests-2931", "psf__requests-5414", "psf__requests-6028",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        exceptiongroup==1.2.2
        iniconfig==2.0.0
        packaging==24.1
        pip==24.2
        pluggy==1.5.0
        pytest==7.4.4
        setuptools==75.1.0
        tomli==2.0.2
        wheel==0.44.0
  - match:
      "instance_id": [
        "pydata__xarray-2905", "pydata__xarray-3095", "pydata__xarray-3151", "pydata__xarray-3305",
        "pydata__xarray-3677", "pydata__xarray-3993", "pydata__xarray-4075", "pydata__xarray-4094",
        "pydata__xarray-4356", "pydata__xarray-4629", "pydata__xarray-4687", "pydata__xarray-4695",
        "pydata__xarray-4966",
       ]
    set:
      "install-deps": |
        # for Python 3.10
        appdirs==1.4.4
        attrs==24.2.0
        bottleneck==1.4.0
        certifi==2024.8.30
        cftime==1.6.4
        cloudpickle==3.1.0
        contourpy==1.3.0
        cycler==0.12.1
        dask==2022.8.1
        exceptiongroup==1.2.2
        execnet==2.1.1
        flexcache==0.3
        flexparser==0.3.1
        fonttools==4.54.1
        fsspec==2024.10.0
        h5netcdf==1.4.0
        h5py==3.11.0
        hypothesis==6.114.0
        iniconfig==2.0.0
        kiwisolver==1.4.7
        llvmlite==0.43.0
        locket==1.0.0
        lxml==5.3.0
        matplotlib==3.9.2
        nc-time-axis==1.4.1
        netcdf4==1.7.1
        numba==0.60.0
        numbagg==0.8.2
        numexpr==2.10.0
        numpy==1.23.0
        packaging==23.1
        pandas==1.5.3
        partd==1.4.2
        pillow==11.0.0
        pint==0.24.3
        pip==24.2
        pluggy==1.5.0
        pyparsing==3.2.0
        pytest-env==1.0.1
        pytest-xdist==3.6.1
        pytest==7.4.0
        python-dateutil==2.9.0.post0
        pytz==2024.2
        pyyaml==6.0.2
        scipy==1.11.1
        seaborn==0.13.2
        setuptools-scm-git-archive==1.4.1
        setuptools-scm==7.1.0
        setuptools==68.0.0
        six==1.16.0
        sortedcontainers==2.4.0
        sparse==0.15.4
        tomli==2.0.2
        toolz==1.0.0
        typing-extensions==4.12.2
        wheel==0.44.0
  - match:
      "instance_id": [
        "pydata__xarray-6461", "pydata__xarray-6599", "pydata__xarray-6721", "pydata__xarray-6744",
        "pydata__xarray-6938", "pydata__xarray-6992", "pydata__xarray-7229", "pydata__xarray-7233",
        "pydata__xarray-7393",
       ]
    set:
      "install-deps": |
        # for Python 3.10
        appdirs==1.4.4
        attrs==24.2.0
        bottleneck==1.4.0
        certifi==2024.8.30
        cftime==1.6.4
        cloudpickle==3.1.0
        contourpy==1.3.0
        cycler==0.12.1
        dask==2022.8.1
        exceptiongroup==1.2.2
        execnet==2.1.1
        flexcache==0.3
        flexparser==0.3.1
        flox==0.9.12
        fonttools==4.54.1
        fsspec==2024.10.0
        h5netcdf==1.4.0
        h5py==3.11.0
        hypothesis==6.114.0
        iniconfig==2.0.0
        kiwisolver==1.4.7
        llvmlite==0.43.0
        locket==1.0.0
        lxml==5.3.0
        matplotlib==3.9.2
        nc-time-axis==1.4.1
        netcdf4==1.7.1
        numba==0.60.0
        numbagg==0.8.2
        numexpr==2.10.0
        numpy-groupies==0.11.2
        numpy==1.23.0
        packaging==23.1
        pandas==1.5.3
        partd==1.4.2
        pillow==11.0.0
        pint==0.24.3
        pip==24.2
        pluggy==1.5.0
        pyparsing==3.2.0
        pytest-env==1.0.1
        pytest-xdist==3.6.1
        pytest==7.4.0
        python-dateutil==2.9.0.post0
        pytz==2024.2
        pyyaml==6.0.2
        scipy==1.11.1
        seaborn==0.13.2
        setuptools-scm-git-archive==1.4.1
        setuptools-scm==7.1.0
        setuptools==68.0.0
        six==1.16.0
        sortedcontainers==2.4.0
        sparse==0.15.4
        tomli==2.0.2
        toolz==1.0.0
        typing-extensions==4.12.2
        wheel==0.44.0
  - match:
      "instance_id": [
        "pylint-dev__pylint-4551", "pylint-dev__pylint-4604",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        appdirs==1.4.4
        astroid==2.6.5
        attrs==24.2.0
        exceptiongroup==1.2.2
        execnet==2.1.1
        iniconfig==2.0.0
        isort==5.9.2
        lazy-object-proxy==1.10.0
        mccabe==0.6.1
        packaging==24.1
        pip==24.2
        pluggy==1.5.0
        py-cpuinfo==9.0.0
        py==1.11.0
        pytest-benchmark==3.4.1
        pytest-timeout==2.3.1
        pytest-xdist==3.6.1
        pytest==8.3.3
        setuptools==75.1.0
        toml==0.10.2
        tomli==2.0.2
        wheel==0.44.0
        wrapt==1.12.1
  - match:
      "instance_id": [
        "pylint-dev__pylint-4661", "pylint-dev__pylint-4970",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        appdirs==1.4.4
        astroid==2.8.0
        attrs==24.2.0
        exceptiongroup==1.2.2
        execnet==2.1.1
        iniconfig==2.0.0
        isort==5.9.3
        lazy-object-proxy==1.10.0
        mccabe==0.6.1
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        py-cpuinfo==9.0.0
        py==1.11.0
        pytest-benchmark==3.4.1
        pytest-timeout==2.3.1
        pytest-xdist==3.6.1
        pytest==8.3.3
        setuptools==75.1.0
        toml==0.10.2
        tomli==2.0.2
        typing-extensions==4.12.2
        wheel==0.44.0
        wrapt==1.12.1
  - match:
      "instance_id": [
        "pylint-dev__pylint-6386", "pylint-dev__pylint-6528",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        astroid==2.11.6
        dill==0.3.9
        exceptiongroup==1.2.2
        execnet==2.1.1
        iniconfig==2.0.0
        isort==5.10.1
        lazy-object-proxy==1.10.0
        mccabe==0.7.0
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        py-cpuinfo==9.0.0
        py==1.11.0
        pytest-benchmark==3.4.1
        pytest-timeout==2.3.1
        pytest-xdist==3.6.1
        pytest==7.4.4
        setuptools==75.1.0
        tomli==2.0.2
        tomlkit==0.13.2
        typing-extensions==4.12.2
        wheel==0.44.0
        wrapt==1.16.0
  - match:
      "instance_id": [
        "pylint-dev__pylint-6903", "pylint-dev__pylint-7080", "pylint-dev__pylint-7277",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        astroid==2.12.13
        certifi==2024.8.30
        charset-normalizer==3.4.0
        click-default-group==1.2.4
        click==8.1.7
        dill==0.3.9
        exceptiongroup==1.2.2
        execnet==2.1.1
        idna==3.10
        incremental==24.7.2
        iniconfig==2.0.0
        isort==5.10.1
        jinja2==3.1.4
        lazy-object-proxy==1.10.0
        markupsafe==3.0.2
        mccabe==0.7.0
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        py-cpuinfo==9.0.0
        py==1.11.0
        pytest-benchmark==4.0.0
        pytest-timeout==2.3.1
        pytest-xdist==3.6.1
        pytest==7.4.4
        requests==2.32.3
        setuptools==75.1.0
        tomli==2.0.2
        tomlkit==0.13.2
        towncrier==22.12.0
        typing-extensions==4.12.2
        urllib3==2.2.3
        wheel==0.44.0
        wrapt==1.16.0
  - match:
      "instance_id": [
        "pylint-dev__pylint-8898",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        astroid==3.0.0a6
        certifi==2024.8.30
        charset-normalizer==3.4.0
        click==8.1.7
        dill==0.3.9
        exceptiongroup==1.2.2
        execnet==2.1.1
        idna==3.10
        importlib-resources==6.4.5
        incremental==22.10.0
        iniconfig==2.0.0
        isort==5.13.2
        jinja2==3.1.4
        markupsafe==3.0.2
        mccabe==0.7.0
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        py-cpuinfo==9.0.0
        py==1.11.0
        pytest-benchmark==4.0.0
        pytest-timeout==2.3.1
        pytest-xdist==3.6.1
        pytest==7.4.4
        requests==2.32.3
        setuptools==75.1.0
        tomli==2.0.2
        tomlkit==0.13.2
        towncrier==23.11.0
        typing-extensions==4.12.2
        urllib3==2.2.3
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "pytest-dev__pytest-10051", "pytest-dev__pytest-10081", "pytest-dev__pytest-10356",
        "pytest-dev__pytest-7490", "pytest-dev__pytest-7521", "pytest-dev__pytest-7571", "pytest-dev__pytest-7982",
        "pytest-dev__pytest-8399",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        attrs==23.1.0
        exceptiongroup==1.2.2
        iniconfig==2.0.0
        more-itertools==10.1.0
        packaging==23.1
        pip==24.2
        pluggy==0.13.1
        py==1.11.0
        setuptools-scm==7.1.0
        setuptools==68.0.0
        toml==0.10.2
        tomli==2.0.1
        typing-extensions==4.12.2
        wheel==0.44.0
  - match:
      "instance_id": [
        "pytest-dev__pytest-5262",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        atomicwrites==1.4.1
        attrs==23.1.0
        importlib-metadata==8.5.0
        more-itertools==10.1.0
        packaging==23.1
        pip==24.2
        pluggy==0.11.0
        py==1.11.0
        setuptools-scm==7.1.0
        setuptools==68.0.0
        six==1.16.0
        tomli==2.0.2
        typing-extensions==4.12.2
        wcwidth==0.2.6
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "pytest-dev__pytest-5631", "pytest-dev__pytest-5787", "pytest-dev__pytest-5809", "pytest-dev__pytest-5840",
        "pytest-dev__pytest-6197", "pytest-dev__pytest-6202", "pytest-dev__pytest-7205", "pytest-dev__pytest-7236",
        "pytest-dev__pytest-7324", "pytest-dev__pytest-7432",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        atomicwrites==1.4.1
        attrs==23.1.0
        importlib-metadata==8.5.0
        more-itertools==10.1.0
        packaging==23.1
        pip==24.2
        pluggy==0.13.1
        py==1.11.0
        setuptools-scm==7.1.0
        setuptools==68.0.0
        six==1.16.0
        tomli==2.0.2
        typing-extensions==4.12.2
        wcwidth==0.2.6
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "scikit-learn__scikit-learn-10297", "scikit-learn__scikit-learn-10844", "scikit-learn__scikit-learn-10908",
        "scikit-learn__scikit-learn-11310", "scikit-learn__scikit-learn-11578", "scikit-learn__scikit-learn-12585",
        "scikit-learn__scikit-learn-12682", "scikit-learn__scikit-learn-12973", "scikit-learn__scikit-learn-13124",
        "scikit-learn__scikit-learn-13135", "scikit-learn__scikit-learn-13142", "scikit-learn__scikit-learn-13328",
        "scikit-learn__scikit-learn-13439", "scikit-learn__scikit-learn-13496", "scikit-learn__scikit-learn-13779",
        "scikit-learn__scikit-learn-14053", "scikit-learn__scikit-learn-14087", "scikit-learn__scikit-learn-14141",
        "scikit-learn__scikit-learn-14496", "scikit-learn__scikit-learn-14629", "scikit-learn__scikit-learn-14710",
        "scikit-learn__scikit-learn-14894", "scikit-learn__scikit-learn-14983", "scikit-learn__scikit-learn-15100",
        "scikit-learn__scikit-learn-9288",
       ]
    set:
      "install-deps": |
        # for Python 3.6
        attrs==22.2.0
        cycler==0.11.0
        cython==0.29.24
        importlib-metadata==4.8.3
        iniconfig==1.1.1
        joblib==1.1.1
        kiwisolver==1.3.1
        matplotlib==3.3.4
        numpy==1.19.2
        packaging==21.3
        pandas==1.1.5
        pillow==8.4.0
        pip==21.3.1
        pluggy==0.13.1
        py==1.11.0
        pyparsing==3.1.4
        pytest==6.2.4
        python-dateutil==2.9.0.post0
        pytz==2024.2
        scipy==1.5.2
        setuptools==58.0.4
        six==1.16.0
        toml==0.10.2
        typing-extensions==4.1.1
        wheel==0.37.1
        zipp==3.6.0
  - match:
      "instance_id": [
        "scikit-learn__scikit-learn-25102", "scikit-learn__scikit-learn-25232", "scikit-learn__scikit-learn-25747",
        "scikit-learn__scikit-learn-25931", "scikit-learn__scikit-learn-25973", "scikit-learn__scikit-learn-26194",
        "scikit-learn__scikit-learn-26323",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        contourpy==1.3.0
        cycler==0.12.1
        cython==3.0.7
        exceptiongroup==1.2.2
        fonttools==4.54.1
        importlib-resources==6.4.5
        iniconfig==2.0.0
        joblib==1.4.2
        kiwisolver==1.4.7
        matplotlib==3.9.2
        numpy==1.26.4
        packaging==24.1
        pandas==2.2.3
        pillow==11.0.0
        pip==24.2
        pluggy==1.5.0
        pyparsing==3.2.0
        pytest==7.4.4
        python-dateutil==2.9.0.post0
        pytz==2024.2
        scipy==1.13.0
        setuptools==75.1.0
        six==1.16.0
        threadpoolctl==3.5.0
        tomli==2.0.2
        tzdata==2024.2
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-10323", "sphinx-doc__sphinx-10435", "sphinx-doc__sphinx-10449",
        "sphinx-doc__sphinx-10466", "sphinx-doc__sphinx-10614", "sphinx-doc__sphinx-10673",
        "sphinx-doc__sphinx-11445", "sphinx-doc__sphinx-11510",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        alabaster==0.7.16
        babel==2.16.0
        cachetools==5.5.0
        certifi==2024.8.30
        chardet==5.2.0
        charset-normalizer==3.4.0
        colorama==0.4.6
        coverage==7.6.4
        cython==3.0.11
        distlib==0.3.9
        exceptiongroup==1.2.2
        filelock==3.16.1
        flit-core==3.9.0
        html5lib==1.1
        idna==3.10
        imagesize==1.4.1
        importlib-metadata==8.5.0
        iniconfig==2.0.0
        jinja2==3.1.4
        markupsafe==3.0.2
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        pygments==2.18.0
        pyproject-api==1.8.0
        pytest-cov==5.0.0
        pytest==8.3.3
        requests==2.32.3
        setuptools==75.1.0
        six==1.16.0
        snowballstemmer==2.2.0
        sphinxcontrib-applehelp==2.0.0
        sphinxcontrib-devhelp==2.0.0
        sphinxcontrib-htmlhelp==2.1.0
        sphinxcontrib-jsmath==1.0.1
        sphinxcontrib-qthelp==2.0.0
        sphinxcontrib-serializinghtml==2.0.0
        tomli==2.0.2
        tox-current-env==0.0.11
        tox==4.16.0
        urllib3==2.2.3
        virtualenv==20.27.0
        webencodings==0.5.1
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-7440", "sphinx-doc__sphinx-7454", "sphinx-doc__sphinx-7462", "sphinx-doc__sphinx-7590",
        "sphinx-doc__sphinx-7748", "sphinx-doc__sphinx-7757", "sphinx-doc__sphinx-7889", "sphinx-doc__sphinx-7910",
        "sphinx-doc__sphinx-7985", "sphinx-doc__sphinx-8035", "sphinx-doc__sphinx-8056", "sphinx-doc__sphinx-8120",
        "sphinx-doc__sphinx-8265", "sphinx-doc__sphinx-8269", "sphinx-doc__sphinx-8459", "sphinx-doc__sphinx-8475",
        "sphinx-doc__sphinx-8548", "sphinx-doc__sphinx-8551",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        alabaster==0.7.11
        babel==2.16.0
        cachetools==5.5.0
        certifi==2024.8.30
        chardet==5.2.0
        charset-normalizer==3.4.0
        colorama==0.4.6
        coverage==7.6.4
        cython==3.0.11
        distlib==0.3.9
        docutils==0.21.2
        exceptiongroup==1.2.2
        filelock==3.16.1
        html5lib==1.1
        idna==3.10
        imagesize==1.4.1
        importlib-metadata==8.5.0
        iniconfig==2.0.0
        jinja2==2.11.3
        markupsafe==2.0.1
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        pygments==2.18.0
        pyproject-api==1.8.0
        pytest-cov==5.0.0
        pytest==8.3.3
        requests==2.32.3
        setuptools==75.1.0
        six==1.16.0
        snowballstemmer==2.2.0
        sphinxcontrib-applehelp==1.0.4
        sphinxcontrib-devhelp==1.0.2
        sphinxcontrib-htmlhelp==2.0.1
        sphinxcontrib-jsmath==1.0.1
        sphinxcontrib-qthelp==1.0.3
        sphinxcontrib-serializinghtml==1.1.5
        tomli==2.0.2
        tox-current-env==0.0.11
        tox==4.16.0
        typed-ast==1.5.5
        urllib3==2.2.3
        virtualenv==20.27.0
        webencodings==0.5.1
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-8593", "sphinx-doc__sphinx-8595", "sphinx-doc__sphinx-8621", "sphinx-doc__sphinx-8638",
        "sphinx-doc__sphinx-8721",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        alabaster==0.7.11
        babel==2.16.0
        cachetools==5.5.0
        certifi==2024.8.30
        chardet==5.2.0
        charset-normalizer==3.4.0
        colorama==0.4.6
        coverage==7.6.4
        cython==3.0.11
        distlib==0.3.9
        exceptiongroup==1.2.2
        filelock==3.16.1
        html5lib==1.1
        idna==3.10
        imagesize==1.4.1
        importlib-metadata==8.5.0
        iniconfig==2.0.0
        jinja2==2.11.3
        markupsafe==2.0.1
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        pygments==2.18.0
        pyproject-api==1.8.0
        pytest-cov==5.0.0
        pytest==8.3.3
        requests==2.32.3
        setuptools==75.1.0
        six==1.16.0
        snowballstemmer==2.2.0
        sphinxcontrib-applehelp==1.0.4
        sphinxcontrib-devhelp==1.0.2
        sphinxcontrib-htmlhelp==2.0.1
        sphinxcontrib-jsmath==1.0.1
        sphinxcontrib-qthelp==1.0.3
        sphinxcontrib-serializinghtml==1.1.5
        tomli==2.0.2
        tox-current-env==0.0.11
        tox==4.16.0
        urllib3==2.2.3
        virtualenv==20.27.0
        webencodings==0.5.1
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-9229", "sphinx-doc__sphinx-9230", "sphinx-doc__sphinx-9258", "sphinx-doc__sphinx-9281",
        "sphinx-doc__sphinx-9320", "sphinx-doc__sphinx-9367", "sphinx-doc__sphinx-9461", "sphinx-doc__sphinx-9591",
        "sphinx-doc__sphinx-9602", "sphinx-doc__sphinx-9658", "sphinx-doc__sphinx-9673", "sphinx-doc__sphinx-9698",
        "sphinx-doc__sphinx-9711",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        alabaster==0.7.11
        babel==2.16.0
        cachetools==5.5.0
        certifi==2024.8.30
        chardet==5.2.0
        charset-normalizer==3.4.0
        colorama==0.4.6
        coverage==7.6.4
        cython==3.0.11
        distlib==0.3.9
        docutils==0.17.1
        exceptiongroup==1.2.2
        filelock==3.16.1
        html5lib==1.1
        idna==3.10
        imagesize==1.4.1
        importlib-metadata==8.5.0
        iniconfig==2.0.0
        jinja2==2.11.3
        markupsafe==2.0.1
        packaging==24.1
        pip==24.2
        platformdirs==4.3.6
        pluggy==1.5.0
        pygments==2.18.0
        pyproject-api==1.8.0
        pytest-cov==5.0.0
        pytest==8.3.3
        requests==2.32.3
        setuptools==75.1.0
        six==1.16.0
        snowballstemmer==2.2.0
        sphinxcontrib-applehelp==1.0.4
        sphinxcontrib-devhelp==1.0.2
        sphinxcontrib-htmlhelp==2.0.1
        sphinxcontrib-jsmath==1.0.1
        sphinxcontrib-qthelp==1.0.3
        sphinxcontrib-serializinghtml==1.1.5
        tomli==2.0.2
        tox-current-env==0.0.11
        tox==4.16.0
        urllib3==2.2.3
        virtualenv==20.27.0
        webencodings==0.5.1
        wheel==0.44.0
        zipp==3.20.2
  - match:
      "instance_id": [
        "sympy__sympy-11618", "sympy__sympy-12096", "sympy__sympy-12419", "sympy__sympy-12481",
        "sympy__sympy-12489", "sympy__sympy-13031", "sympy__sympy-13091", "sympy__sympy-13372",
        "sympy__sympy-13480", "sympy__sympy-13551", "sympy__sympy-13615", "sympy__sympy-13647",
        "sympy__sympy-13757", "sympy__sympy-13798", "sympy__sympy-13852", "sympy__sympy-13877",
        "sympy__sympy-13878", "sympy__sympy-13974", "sympy__sympy-14248", "sympy__sympy-14531",
        "sympy__sympy-14711", "sympy__sympy-14976", "sympy__sympy-15017", "sympy__sympy-15345",
        "sympy__sympy-15349", "sympy__sympy-15599", "sympy__sympy-15809", "sympy__sympy-15875",
        "sympy__sympy-15976", "sympy__sympy-16450", "sympy__sympy-16597", "sympy__sympy-16766",
        "sympy__sympy-16792", "sympy__sympy-16886", "sympy__sympy-17139", "sympy__sympy-17318",
        "sympy__sympy-17630", "sympy__sympy-17655", "sympy__sympy-18189", "sympy__sympy-18199",
        "sympy__sympy-18211", "sympy__sympy-18698", "sympy__sympy-18763", "sympy__sympy-19040",
        "sympy__sympy-19346", "sympy__sympy-19495", "sympy__sympy-19637", "sympy__sympy-19783",
        "sympy__sympy-19954", "sympy__sympy-20154", "sympy__sympy-20428", "sympy__sympy-20438",
        "sympy__sympy-20590", "sympy__sympy-20801", "sympy__sympy-20916", "sympy__sympy-21379",
        "sympy__sympy-21596", "sympy__sympy-21612", "sympy__sympy-21847", "sympy__sympy-21930",
        "sympy__sympy-22080", "sympy__sympy-22456", "sympy__sympy-22714", "sympy__sympy-22914",
        "sympy__sympy-23262", "sympy__sympy-23413", "sympy__sympy-23534", "sympy__sympy-23824",
        "sympy__sympy-23950", "sympy__sympy-24066", "sympy__sympy-24213", "sympy__sympy-24443",
        "sympy__sympy-24539", "sympy__sympy-24562", "sympy__sympy-24661",
       ]
    set:
      "install-deps": |
        # for Python 3.9
        flake8-comprehensions==3.15.0
        flake8==7.1.1
        mccabe==0.7.0
        mpmath==1.3.0
        pip==24.2
        pycodestyle==2.12.1
        pyflakes==3.2.0
        setuptools==75.1.0
        wheel==0.44.0
  - match:
      "instance_id": [
        "psf__requests-5414", "psf__requests-6028",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        certifi==2024.8.30
        charset-normalizer==2.0.12
        idna==3.10
        urllib3==1.26.20
  - match:
      "instance_id": [
        "pylint-dev__pylint-4661",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        astroid==2.6.6
  - match:
      "instance_id": [
        "pylint-dev__pylint-4970",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        astroid==2.7.3
  - match:
      "instance_id": [
        "pylint-dev__pylint-6903", "pylint-dev__pylint-7080",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        astroid==2.11.7
  - match:
      "instance_id": [
        "pylint-dev__pylint-8898",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        astroid==3.0.3
  - match:
      "instance_id": [
        "pytest-dev__pytest-7324",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        iniconfig==2.0.0
  - match:
      "instance_id": [
        "pytest-dev__pytest-7432",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        iniconfig==2.0.0
        toml==0.10.2
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-10323",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        docutils==0.17.1
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-10435", "sphinx-doc__sphinx-10449", "sphinx-doc__sphinx-10466",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        docutils==0.18.1
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-10614", "sphinx-doc__sphinx-11445", "sphinx-doc__sphinx-11510",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        docutils==0.20.1
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-10673",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        docutils==0.19
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-8593", "sphinx-doc__sphinx-8595", "sphinx-doc__sphinx-8621", "sphinx-doc__sphinx-8638",
        "sphinx-doc__sphinx-8721",
       ]
    set:
      "install-deps/project": |
        # for Python 3.9
        docutils==0.21.2
  - match:
      "instance_id": [
        "astropy__astropy-12907", "astropy__astropy-13033", "astropy__astropy-13236", "astropy__astropy-13398",
        "astropy__astropy-13453", "astropy__astropy-13579", "astropy__astropy-13977", "astropy__astropy-14096",
        "astropy__astropy-14182", "astropy__astropy-14309", "astropy__astropy-14365", "astropy__astropy-14369",
        "astropy__astropy-14508", "astropy__astropy-14539", "astropy__astropy-14598", "astropy__astropy-14995",
        "astropy__astropy-8707", "astropy__astropy-8872", "django__django-14725", "django__django-14771",
        "django__django-14787", "django__django-14915", "django__django-14999", "django__django-15022",
        "django__django-15037", "django__django-15098", "django__django-15103", "django__django-15104",
        "django__django-15127", "django__django-15128", "django__django-15161", "django__django-15252",
        "django__django-15268", "django__django-15277", "django__django-15278", "django__django-15280",
        "django__django-15315", "django__django-15368", "django__django-15375", "django__django-15380",
        "django__django-15382", "django__django-15467", "django__django-15499", "django__django-15503",
        "django__django-15525", "django__django-15554", "django__django-15561", "django__django-15563",
        "django__django-15569", "django__django-15572", "django__django-15629", "django__django-15695",
        "django__django-15731", "django__django-15732", "django__django-15741", "django__django-15814",
        "django__django-15851", "django__django-15863", "django__django-15916", "django__django-15930",
        "django__django-15957", "django__django-15973", "django__django-15987", "django__django-16032",
        "django__django-16082", "django__django-16100", "django__django-16116", "django__django-16136",
        "django__django-16139", "django__django-16145", "django__django-16255", "django__django-16256",
        "django__django-16263", "django__django-16315", "django__django-16333", "django__django-16429",
        "mwaskom__seaborn-3069", "mwaskom__seaborn-3187", "psf__requests-1142", "psf__requests-1724",
        "psf__requests-1766", "psf__requests-1921", "psf__requests-2317", "psf__requests-2931",
        "psf__requests-5414", "psf__requests-6028", "pylint-dev__pylint-4551", "pylint-dev__pylint-4604",
        "pylint-dev__pylint-4661", "pylint-dev__pylint-4970", "pylint-dev__pylint-6386", "pylint-dev__pylint-6528",
        "pylint-dev__pylint-6903", "pylint-dev__pylint-7080", "pylint-dev__pylint-7277", "pylint-dev__pylint-8898",
        "pytest-dev__pytest-10051", "pytest-dev__pytest-10081", "pytest-dev__pytest-10356",
        "pytest-dev__pytest-5262", "pytest-dev__pytest-5631", "pytest-dev__pytest-5787", "pytest-dev__pytest-5809",
        "pytest-dev__pytest-5840", "pytest-dev__pytest-6197", "pytest-dev__pytest-6202", "pytest-dev__pytest-7205",
        "pytest-dev__pytest-7236", "pytest-dev__pytest-7324", "pytest-dev__pytest-7432", "pytest-dev__pytest-7490",
        "pytest-dev__pytest-7521", "pytest-dev__pytest-7571", "pytest-dev__pytest-7982", "pytest-dev__pytest-8399",
        "scikit-learn__scikit-learn-25102", "scikit-learn__scikit-learn-25232", "scikit-learn__scikit-learn-25747",
        "scikit-learn__scikit-learn-25931", "scikit-learn__scikit-learn-25973", "scikit-learn__scikit-learn-26194",
        "scikit-learn__scikit-learn-26323", "sphinx-doc__sphinx-10323", "sphinx-doc__sphinx-10435",
        "sphinx-doc__sphinx-10449", "sphinx-doc__sphinx-10466", "sphinx-doc__sphinx-10673",
        "sphinx-doc__sphinx-11445", "sphinx-doc__sphinx-7440", "sphinx-doc__sphinx-7454",
        "sphinx-doc__sphinx-7462", "sphinx-doc__sphinx-7590", "sphinx-doc__sphinx-7748", "sphinx-doc__sphinx-7757",
        "sphinx-doc__sphinx-7889", "sphinx-doc__sphinx-7910", "sphinx-doc__sphinx-7985", "sphinx-doc__sphinx-8035",
        "sphinx-doc__sphinx-8056", "sphinx-doc__sphinx-8120", "sphinx-doc__sphinx-8265", "sphinx-doc__sphinx-8269",
        "sphinx-doc__sphinx-8459", "sphinx-doc__sphinx-8475", "sphinx-doc__sphinx-8548", "sphinx-doc__sphinx-8551",
        "sphinx-doc__sphinx-8593", "sphinx-doc__sphinx-8595", "sphinx-doc__sphinx-8621", "sphinx-doc__sphinx-8638",
        "sphinx-doc__sphinx-8721", "sphinx-doc__sphinx-9229", "sphinx-doc__sphinx-9230", "sphinx-doc__sphinx-9258",
        "sphinx-doc__sphinx-9281", "sphinx-doc__sphinx-9320", "sphinx-doc__sphinx-9367", "sphinx-doc__sphinx-9461",
        "sphinx-doc__sphinx-9591", "sphinx-doc__sphinx-9602", "sphinx-doc__sphinx-9658", "sphinx-doc__sphinx-9673",
        "sphinx-doc__sphinx-9698", "sphinx-doc__sphinx-9711", "sympy__sympy-11618", "sympy__sympy-12096",
        "sympy__sympy-12419", "sympy__sympy-12481", "sympy__sympy-12489", "sympy__sympy-13031",
        "sympy__sympy-13091", "sympy__sympy-13372", "sympy__sympy-13480", "sympy__sympy-13551",
        "sympy__sympy-13615", "sympy__sympy-13647", "sympy__sympy-13757", "sympy__sympy-13798",
        "sympy__sympy-13852", "sympy__sympy-13877", "sympy__sympy-13878", "sympy__sympy-13974",
        "sympy__sympy-14248", "sympy__sympy-14531", "sympy__sympy-14711", "sympy__sympy-14976",
        "sympy__sympy-15017", "sympy__sympy-15345", "sympy__sympy-15349", "sympy__sympy-15599",
        "sympy__sympy-15809", "sympy__sympy-15875", "sympy__sympy-15976", "sympy__sympy-16450",
        "sympy__sympy-16597", "sympy__sympy-16766", "sympy__sympy-16792", "sympy__sympy-16886",
        "sympy__sympy-17139", "sympy__sympy-17318", "sympy__sympy-17630", "sympy__sympy-17655",
        "sympy__sympy-18189", "sympy__sympy-18199", "sympy__sympy-18211", "sympy__sympy-18698",
        "sympy__sympy-18763", "sympy__sympy-19040", "sympy__sympy-19346", "sympy__sympy-19495",
        "sympy__sympy-19637", "sympy__sympy-19783", "sympy__sympy-19954", "sympy__sympy-20154",
        "sympy__sympy-20428", "sympy__sympy-20438", "sympy__sympy-20590", "sympy__sympy-20801",
        "sympy__sympy-20916", "sympy__sympy-21379", "sympy__sympy-21596", "sympy__sympy-21612",
        "sympy__sympy-21847", "sympy__sympy-21930", "sympy__sympy-22080", "sympy__sympy-22456",
        "sympy__sympy-22714", "sympy__sympy-22914", "sympy__sympy-23262", "sympy__sympy-23413",
        "sympy__sympy-23534", "sympy__sympy-23824", "sympy__sympy-23950", "sympy__sympy-24066",
        "sympy__sympy-24213", "sympy__sympy-24443", "sympy__sympy-24539", "sympy__sympy-24562",
        "sympy__sympy-24661",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        ld_impl_linux-64=2.46.1=default_hbd61a6d_103
        libexpat=2.8.5=hd2095e1_0
        libffi=3.7.0=h81df57d_1
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libsqlite=3.54.1=h0737f62_100
        libuuid=2.42.4=hcfc3c73_0
        libxcrypt=4.4.38=h280c20c_0
        libzlib=1.3.2=h25fd6f3_3
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        pip=25.2=pyh8b19718_0
        python=3.9.23=hc30ae73_0_cpython
        readline=8.3=hd6e31c0_1
        setuptools=80.9.0=pyhff2d567_0
        tk=8.6.13=noxft_h1df4ec4_4
        tzdata=2026c=h151e31d_0
        wheel=0.45.1=pyhd8ed1ab_1
        zstd=1.5.7=hb78ec9c_7
  - match:
      "instance_id": [
        "astropy__astropy-7166", "astropy__astropy-7336", "astropy__astropy-7606", "astropy__astropy-7671",
        "django__django-10554", "django__django-10880", "django__django-10914", "django__django-10973",
        "django__django-10999", "django__django-11066", "django__django-11087", "django__django-11095",
        "django__django-11099", "django__django-11119", "django__django-11133", "django__django-11138",
        "django__django-11141", "django__django-11149", "django__django-11163", "django__django-11179",
        "django__django-11206", "django__django-11211", "django__django-11239", "django__django-11265",
        "django__django-11276", "django__django-11292", "django__django-11299", "django__django-11333",
        "django__django-11400", "django__django-11433", "django__django-11451", "django__django-11477",
        "django__django-11490", "django__django-11532", "django__django-11551", "django__django-11555",
        "django__django-11603", "django__django-11728", "django__django-11734", "django__django-11740",
        "django__django-11749", "django__django-11790", "django__django-11815", "django__django-11820",
        "django__django-11848", "django__django-11880", "django__django-11885", "django__django-11951",
        "django__django-11964", "django__django-11999", "django__django-12039", "django__django-12050",
        "django__django-12125", "django__django-12143", "django__django-12155", "django__django-12193",
        "django__django-12209", "django__django-12262", "django__django-12273", "django__django-12276",
        "django__django-12304", "django__django-12308", "django__django-12325", "django__django-12406",
        "django__django-12419", "django__django-12663", "django__django-12708", "django__django-12713",
        "django__django-12741", "django__django-12754", "django__django-12774", "django__django-12858",
        "django__django-12965", "django__django-13012", "django__django-13023", "django__django-13028",
        "django__django-13033", "django__django-13089", "django__django-13109", "django__django-13112",
        "django__django-13121", "django__django-13128", "django__django-13158", "django__django-13195",
        "django__django-13212", "django__django-13279", "django__django-13297", "django__django-13315",
        "django__django-13343", "django__django-13344", "django__django-13346", "django__django-13363",
        "django__django-13401", "django__django-13406", "django__django-13410", "django__django-13417",
        "django__django-13449", "django__django-13512", "django__django-13513", "django__django-13516",
        "django__django-13551", "django__django-13568", "django__django-13569", "django__django-13590",
        "django__django-13658", "django__django-13670", "django__django-13741", "django__django-13786",
        "django__django-13794", "django__django-13807", "django__django-13810", "django__django-13820",
        "django__django-13821", "django__django-13837", "django__django-9296", "scikit-learn__scikit-learn-10297",
        "scikit-learn__scikit-learn-10844", "scikit-learn__scikit-learn-10908", "scikit-learn__scikit-learn-11310",
        "scikit-learn__scikit-learn-11578", "scikit-learn__scikit-learn-12585", "scikit-learn__scikit-learn-12682",
        "scikit-learn__scikit-learn-12973", "scikit-learn__scikit-learn-13124", "scikit-learn__scikit-learn-13135",
        "scikit-learn__scikit-learn-13142", "scikit-learn__scikit-learn-13328", "scikit-learn__scikit-learn-13439",
        "scikit-learn__scikit-learn-13496", "scikit-learn__scikit-learn-13779", "scikit-learn__scikit-learn-14053",
        "scikit-learn__scikit-learn-14087", "scikit-learn__scikit-learn-14141", "scikit-learn__scikit-learn-14496",
        "scikit-learn__scikit-learn-14629", "scikit-learn__scikit-learn-14710", "scikit-learn__scikit-learn-14894",
        "scikit-learn__scikit-learn-14983", "scikit-learn__scikit-learn-15100", "scikit-learn__scikit-learn-9288",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        ca-certificates=2026.10.18=hbd8a1cb_0
        ld_impl_linux-64=2.46.1=default_hbd61a6d_103
        libffi=3.4.6=h2dba641_1
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma-devel=5.8.3=hb03c661_1
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libsqlite=3.53.4=h0737f62_103
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libzlib=1.3.2=h25fd6f3_3
        ncurses=6.6=hdb14827_1
        openssl=1.1.1w=hd590300_0
        pip=21.3.1=pyhd8ed1ab_0
        python=3.6.15=hb7a2778_0_cpython
        python_abi=3.6=2_cp36m
        readline=8.3=hd6e31c0_1
        setuptools=58.0.4=py36h5fab9bb_2
        sqlite=3.53.4=h6e79ffa_103
        tk=8.6.13=noxft_h1df4ec4_4
        wheel=0.37.1=pyhd8ed1ab_0
        xz-gpl-tools=5.8.3=ha02ee65_1
        xz-tools=5.8.3=hb03c661_1
        xz=5.8.3=ha02ee65_1
        zstd=1.5.7=hb78ec9c_7
  - match:
      "instance_id": [
        "django__django-10097", "django__django-7530",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        certifi=2018.8.24=py35_1001
        libffi=3.2.1=he1b5a44_1007
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma-devel=5.8.3=hb03c661_1
        liblzma=5.8.3=hb03c661_1
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libzlib=1.2.13=h4ab18f5_6
        ncurses=6.6=hdb14827_1
        openssl=1.0.2u=h516909a_0
        pip=20.3.4=pyhd8ed1ab_0
        python=3.5.5=h5001a0f_2
        readline=7.0=hf8c457e_1001
        setuptools=40.4.3=py35_0
        sqlite=3.25.3=h67949de_1000
        tk=8.6.13=noxft_h4845f30_101
        wheel=0.37.1=pyhd8ed1ab_0
        xz-gpl-tools=5.8.3=ha02ee65_1
        xz-tools=5.8.3=hb03c661_1
        xz=5.8.3=ha02ee65_1
        zlib=1.2.13=h4ab18f5_6
  - match:
      "instance_id": [
        "django__django-13809", "django__django-13925", "django__django-13933", "django__django-13964",
        "django__django-14007", "django__django-14011", "django__django-14017", "django__django-14034",
        "django__django-14053", "django__django-14089", "django__django-14122", "django__django-14140",
        "django__django-14155", "django__django-14170", "django__django-14238", "django__django-14311",
        "django__django-14315", "django__django-14349", "django__django-14351", "django__django-14373",
        "django__django-14376", "django__django-14404", "django__django-14434", "django__django-14493",
        "django__django-14500", "django__django-14534", "django__django-14539", "django__django-14559",
        "django__django-14580", "django__django-14608", "django__django-14631", "django__django-14672",
        "django__django-14752", "django__django-14765", "django__django-14792", "django__django-14855",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        ld_impl_linux-64=2.46.1=default_hbd61a6d_103
        libffi=3.7.0=h81df57d_1
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma-devel=5.8.3=hb03c661_1
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libsqlite=3.54.1=h0737f62_100
        libuuid=2.42.4=hcfc3c73_0
        libxcrypt=4.4.38=h280c20c_0
        libzlib=1.3.2=h25fd6f3_3
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        pip=24.3.1=pyh8b19718_0
        python=3.8.20=h4a871b0_2_cpython
        readline=8.3=hd6e31c0_1
        setuptools=75.3.0=pyhd8ed1ab_0
        tk=8.6.13=noxft_h1df4ec4_4
        wheel=0.45.1=pyhd8ed1ab_0
        xz-gpl-tools=5.8.3=ha02ee65_1
        xz-tools=5.8.3=hb03c661_1
        xz=5.8.3=ha02ee65_1
        zstd=1.5.7=hb78ec9c_7
  - match:
      "instance_id": [
        "django__django-16454", "django__django-16485", "django__django-16493", "django__django-16502",
        "django__django-16527", "django__django-16560", "django__django-16569", "django__django-16595",
        "django__django-16612", "django__django-16631", "django__django-16642", "django__django-16661",
        "django__django-16662", "django__django-16667", "django__django-16801", "django__django-16819",
        "django__django-16877", "django__django-16899", "django__django-16901", "django__django-16938",
        "django__django-16950", "django__django-17029", "django__django-17084", "django__django-17087",
        "pallets__flask-5014",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        ld_impl_linux-64=2.46.1=default_hbd61a6d_103
        libexpat=2.8.5=hd2095e1_0
        libffi=3.7.0=h81df57d_1
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libpython=3.11.17=ha57cdbe_2_cpython
        libsqlite=3.54.1=h0737f62_100
        libuuid=2.42.4=hcfc3c73_0
        libxcrypt=4.4.38=h280c20c_0
        libzlib=1.3.2=h25fd6f3_3
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        packaging=26.3=pyhc364b38_0
        pip=26.2.1=pyh8b19718_0
        python=3.11.17=h5f976f7_2_cpython
        readline=8.3=hd6e31c0_1
        setuptools=84.0.0=pyh332efcf_0
        tk=8.6.13=noxft_h1df4ec4_4
        tzdata=2026c=h151e31d_0
        wheel=0.48.0=pyhd8ed1ab_0
        zstd=1.5.7=hb78ec9c_7
  - match:
      "instance_id": [
        "matplotlib__matplotlib-13989",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        ca-certificates=2026.10.18=hbd8a1cb_0
        freetype=2.6.1=he983fc9_0
        ghostscript=10.08.0=hd2095e1_0
        ld_impl_linux-64=2.46.1=bootstrap_ha15bf96_2
        libffi=3.4.6=h2dba641_1
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma-devel=5.8.3=hb03c661_1
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libpng=1.6.43=h2797004_0
        libsqlite=3.46.0=hde9e2c9_0
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libzlib=1.2.13=h4ab18f5_6
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        pip=24.0=pyhd8ed1ab_0
        pkg-config=0.29.2=h1114479_1013
        python=3.7.12=hf930737_100_cpython
        qhull=2020.2=h434a139_5
        readline=8.3=hd6e31c0_1
        setuptools=69.0.3=pyhd8ed1ab_0
        sqlite=3.46.0=h6d4b2fc_0
        tk=8.6.13=noxft_h4845f30_101
        wheel=0.42.0=pyhd8ed1ab_0
        xz-gpl-tools=5.8.3=ha02ee65_1
        xz-tools=5.8.3=hb03c661_1
        xz=5.8.3=ha02ee65_1
        zlib=1.2.13=h4ab18f5_6
  - match:
      "instance_id": [
        "matplotlib__matplotlib-14623", "matplotlib__matplotlib-20488", "matplotlib__matplotlib-20676",
        "matplotlib__matplotlib-20826", "matplotlib__matplotlib-20859", "matplotlib__matplotlib-21568",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        freetype=2.6.1=he983fc9_0
        ghostscript=10.08.0=hd2095e1_0
        ld_impl_linux-64=2.46.1=bootstrap_ha15bf96_2
        libffi=3.7.0=h81df57d_1
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma-devel=5.8.3=hb03c661_1
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libpng=1.6.43=h2797004_0
        libsqlite=3.46.0=hde9e2c9_0
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libuuid=2.42.4=hcfc3c73_0
        libxcrypt=4.4.38=h280c20c_0
        libzlib=1.2.13=h4ab18f5_6
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        pip=24.3.1=pyh8b19718_0
        pkg-config=0.29.2=h1114479_1013
        python=3.8.19=hd12c33a_0_cpython
        qhull=2020.2=h434a139_5
        readline=8.3=hd6e31c0_1
        setuptools=75.3.0=pyhd8ed1ab_0
        tk=8.6.13=noxft_h4845f30_101
        wheel=0.45.1=pyhd8ed1ab_0
        xz-gpl-tools=5.8.3=ha02ee65_1
        xz-tools=5.8.3=hb03c661_1
        xz=5.8.3=ha02ee65_1
        zlib=1.2.13=h4ab18f5_6
  - match:
      "instance_id": [
        "matplotlib__matplotlib-22719", "matplotlib__matplotlib-22865", "matplotlib__matplotlib-22871",
        "matplotlib__matplotlib-23299", "matplotlib__matplotlib-23314", "matplotlib__matplotlib-23412",
        "matplotlib__matplotlib-24026", "matplotlib__matplotlib-24149", "matplotlib__matplotlib-24177",
        "matplotlib__matplotlib-24570", "matplotlib__matplotlib-24627", "matplotlib__matplotlib-24637",
        "matplotlib__matplotlib-24870", "matplotlib__matplotlib-24970", "matplotlib__matplotlib-25122",
        "matplotlib__matplotlib-25287", "matplotlib__matplotlib-25311", "matplotlib__matplotlib-25332",
        "matplotlib__matplotlib-25479", "matplotlib__matplotlib-25775", "matplotlib__matplotlib-26113",
        "matplotlib__matplotlib-26208", "matplotlib__matplotlib-26291", "matplotlib__matplotlib-26342",
        "matplotlib__matplotlib-26466",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        freetype=2.6.1=he983fc9_0
        ghostscript=10.08.0=hd2095e1_0
        ld_impl_linux-64=2.46.1=bootstrap_ha15bf96_2
        libexpat=2.8.5=hd2095e1_0
        libffi=3.7.0=h81df57d_1
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma-devel=5.8.3=hb03c661_1
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libpng=1.6.43=h2797004_0
        libsqlite=3.46.0=hde9e2c9_0
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libuuid=2.42.4=hcfc3c73_0
        libxcrypt=4.4.38=h280c20c_0
        libzlib=1.2.13=h4ab18f5_6
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        packaging=26.3=pyhc364b38_0
        pip=26.2.1=pyh8b19718_0
        pkg-config=0.29.2=h1114479_1013
        python=3.11.9=hb806964_0_cpython
        qhull=2020.2=h434a139_5
        readline=8.3=hd6e31c0_1
        setuptools=84.0.0=pyh332efcf_0
        tk=8.6.13=noxft_h4845f30_101
        tzdata=2026c=h151e31d_0
        wheel=0.48.0=pyhd8ed1ab_0
        xz-gpl-tools=5.8.3=ha02ee65_1
        xz-tools=5.8.3=hb03c661_1
        xz=5.8.3=ha02ee65_1
        zlib=1.2.13=h4ab18f5_6
  - match:
      "instance_id": [
        "matplotlib__matplotlib-23476", "matplotlib__matplotlib-25960",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        cairo=1.14.6=2
        fontconfig=2.12.1=1
        freetype=2.6.1=he983fc9_0
        gettext-tools=0.25.1=h0e23cf9_2
        gettext=0.25.1=h0e23cf9_2
        ghostscript=10.08.0=hd2095e1_0
        glib=2.51.4=0
        icu=56.1=4
        ld_impl_linux-64=2.46.1=bootstrap_ha15bf96_2
        libasprintf-devel=0.25.1=h0e23cf9_2
        libasprintf=0.25.1=h0e23cf9_2
        libexpat=2.8.5=hd2095e1_0
        libffi=3.7.0=h81df57d_1
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgettextpo-devel=0.25.1=h0e23cf9_2
        libgettextpo=0.25.1=h0e23cf9_2
        libgomp=16.2.0=he0feb66_7
        libiconv=1.18=h0cb94f2_3
        libnsl=2.0.1=hb9d3cd8_1
        libpng=1.6.43=h2797004_0
        libsqlite=3.46.0=hde9e2c9_0
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libuuid=2.42.4=hcfc3c73_0
        libxcrypt=4.4.38=h280c20c_0
        libxml2=2.9.4=3
        libzlib=1.2.13=h4ab18f5_6
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        packaging=26.3=pyhc364b38_0
        pcre=8.45=h9c3ff4c_0
        pip=26.2.1=pyh8b19718_0
        pixman=0.34.0=h14c3975_1003
        pkg-config=0.29.2=h1114479_1013
        python=3.11.9=hb806964_0_cpython
        qhull=2020.2=h434a139_5
        readline=8.3=hd6e31c0_1
        setuptools=84.0.0=pyh332efcf_0
        tk=8.6.13=noxft_h4845f30_101
        tzdata=2026c=h151e31d_0
        wheel=0.48.0=pyhd8ed1ab_0
        xz=5.2.6=h166bdaf_0
        zlib=1.2.13=h4ab18f5_6
  - match:
      "instance_id": [
        "pydata__xarray-2905", "pydata__xarray-3095", "pydata__xarray-3151", "pydata__xarray-3677",
        "pydata__xarray-3993", "pydata__xarray-4075", "pydata__xarray-4094", "pydata__xarray-4356",
        "pydata__xarray-4629", "pydata__xarray-4687", "pydata__xarray-4966", "pydata__xarray-6461",
        "pydata__xarray-6599", "pydata__xarray-6721", "pydata__xarray-6744", "pydata__xarray-6938",
        "pydata__xarray-7229", "pydata__xarray-7233", "pydata__xarray-7393",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        ld_impl_linux-64=2.46.1=default_hbd61a6d_103
        libexpat=2.8.5=hd2095e1_0
        libffi=3.7.0=h81df57d_1
        libgcc=16.2.0=ha9f2e26_7
        libgomp=16.2.0=he0feb66_7
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libsqlite=3.54.1=h0737f62_100
        libuuid=2.42.4=hcfc3c73_0
        libxcrypt=4.4.38=h280c20c_0
        libzlib=1.3.2=h25fd6f3_3
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        packaging=26.3=pyhc364b38_0
        pip=26.2.1=pyh8b19718_0
        python=3.10.22=h267e890_0_cpython
        readline=8.3=hd6e31c0_1
        setuptools=84.0.0=pyh332efcf_0
        tk=8.6.13=noxft_h1df4ec4_4
        tzdata=2026c=h151e31d_0
        wheel=0.48.0=pyhd8ed1ab_0
        zstd=1.5.7=hb78ec9c_7
  - match:
      "instance_id": [
        "pydata__xarray-3305", "pydata__xarray-4695", "pydata__xarray-6992",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        _python_abi3_support=1.0=hd8ed1ab_3
        attrs=26.1.0=pyhcf101f3_0
        blosc=1.21.6=he440d0b_1
        brotli-bin=1.2.1=h9908984_0
        brotli-python=1.0.9=py310hd8f1fbe_8
        brotli=1.2.1=h505cf86_0
        bzip2=1.0.8=hda65f42_10
        c-ares=1.34.8=hebe6cf0_2
        ca-certificates=2026.10.18=hbd8a1cb_0
        cartopy=0.25.0=py310h0158d43_1
        cdat_info=8.2.1=pyhd8ed1ab_3
        cdms2=3.1.5=py310h4f3777b_25
        cdtime=3.1.4=py310h7a088e3_13
        certifi=2026.7.22=pyhd8ed1ab_0
        cf-units=3.3.0=py310hf779ad0_1
        cffi=2.1.1=py310hd4ea0ea_2
        cftime=1.6.5=py310hf779ad0_1
        charset-normalizer=3.5.2=h1114479_0
        click=8.4.2=pyhc90fa1f_0
        cloudpickle=3.1.2=pyhcf101f3_1
        contourpy=1.3.2=py310h3788b33_0
        cpython=3.10.21=py310hd8ed1ab_0
        curl=8.21.0=hcf29cc6_1
        cycler=0.12.1=pyhcf101f3_2
        dask-core=2026.8.0=pyhc364b38_0
        distarray=2.12.2=pyh3866b66_5
        esmf=8.9.0=nompi_h884c69f_1
        esmpy=8.9.0=pyhc455866_0
        fonttools=4.63.0=py310h3406613_0
        freeglut=3.2.2=h215f996_4
        freetype=2.14.3=ha770c72_2
        fsspec=2026.7.0=pyhd8ed1ab_0
        future=1.0.0=pyhd8ed1ab_2
        g2clib=2.3.0=ha770c72_0
        geos=3.14.1=h55b0958_0
        h2=4.4.1=pyhcf101f3_0
        hdf4=4.2.15=h2a13503_7
        hdf5=1.14.6=nompi_h19486de_110
        hpack=4.2.0=pyhd8ed1ab_0
        hyperframe=6.1.0=pyhd8ed1ab_0
        idna=3.19=pyhcf101f3_0
        importlib-metadata=9.0.1=pyhcf101f3_0
        iris=3.4.1=pyhd8ed1ab_0
        jasper=4.2.9=hd038ad9_2
        jinja2=3.1.6=pyhcf101f3_1
        jsonschema-specifications=2025.9.1=pyhcf101f3_0
        jsonschema=4.26.0=pyhcf101f3_1
        jupyter_core=5.9.1=pyhc90fa1f_0
        keyutils=1.6.3=h7cc23a3_1
        kiwisolver=1.5.1=py310he417ec5_0
        krb5=1.22.2=hbc21106_2
        lazy-object-proxy=1.12.0=py310h7c4b9e2_1
        lcms2=2.19.1=h9073bf1_3
        ld_impl_linux-64=2.46.1=default_hbd61a6d_103
        lerc=4.2.0=hdb68285_0
        libaec=1.1.5=h088129d_0
        libblas=3.11.0=11_h4a7cf45_openblas
        libbrotlicommon=1.2.1=h39a168f_0
        libbrotlidec=1.2.1=ha411449_0
        libbrotlienc=1.2.1=h018ffa1_0
        libcblas=3.11.0=11_h0358290_openblas
        libcdms=3.1.2=hacc84be_132
        libcf=1.0.3=py310h1588dd5_117
        libcurl=8.21.0=hcf29cc6_1
        libdeflate=1.25=hd45a770_1
        libedit=3.1.20260512=pl5321h373387f_0
        libev=4.33=h280c20c_3
        libexpat=2.8.5=hd2095e1_0
        libffi=3.7.0=h81df57d_1
        libfreetype6=2.14.3=h5e6c136_2
        libfreetype=2.14.3=ha770c72_2
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgfortran-ng=16.2.0=h69a702a_7
        libgfortran5=16.2.0=h6b99dfc_7
        libgfortran=16.2.0=h69a702a_7
        libgl=1.7.0=ha4b6fd6_5
        libglu=9.0.3=h5888daf_1
        libglvnd=1.7.0=ha4b6fd6_5
        libglx=1.7.0=ha4b6fd6_5
        libgomp=16.2.0=he0feb66_7
        libiconv=1.18=h0cb94f2_3
        libjpeg-turbo=3.2.0=hb03c661_1
        liblapack=3.11.0=11_h47877c9_openblas
        liblzma=5.8.3=hb03c661_1
        libnetcdf=4.9.2=nompi_h21f7587_118
        libnghttp2=1.68.1=h74cf4be_1
        libnsl=2.0.1=hb9d3cd8_1
        libopenblas=0.3.34=pthreads_hf13c14d_2
        libopengl=1.7.0=ha4b6fd6_5
        libpng=1.6.59=h922cc85_0
        libsqlite=3.54.1=h0737f62_100
        libssh2=1.11.1=h6154650_1
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libtiff=4.7.2=hcc2c06a_1
        libudunits2=2.2.28=h40f5838_3
        libuuid=2.42.4=hcfc3c73_0
        libwebp-base=1.6.0=hd42ef1d_1
        libxcb=1.17.0=hb83e432_2
        libxcrypt=4.4.38=h280c20c_0
        libxml2=2.13.9=h2cb61b6_0
        libzip=1.12.1=h6008cf6_0
        libzlib=1.3.2=h25fd6f3_3
        locket=1.0.0=pyhd8ed1ab_0
        lz4-c=1.10.0=hee9eb32_2
        markupsafe=3.0.3=py310h3406613_1
        matplotlib-base=3.10.9=py310hfde16b3_0
        munkres=1.1.4=pyhd8ed1ab_1
        nbformat=5.11.1=pyhcf101f3_0
        nceplibs-g2c=2.3.0=h8288008_0
        ncurses=6.6=hdb14827_1
        netcdf-fortran=4.6.2=nompi_h5aa5643_101
        netcdf4=1.7.2=nompi_py310hbf8a091_103
        numpy=1.23.5=py310h53a5b5f_0
        openblas=0.3.34=pthreads_h299a788_2
        openjpeg=2.5.4=heb1ab33_2
        openssl=3.6.5=h781a0a9_0
        packaging=26.3=pyhc364b38_0
        partd=1.4.2=pyhd8ed1ab_0
        pillow=12.3.0=py310h5a73078_0
        pip=26.2.1=pyh8b19718_0
        platformdirs=4.11.5=pyhcf101f3_0
        proj=9.6.2=h18fbb6c_2
        pthread-stubs=0.4=h7cc23a3_1004
        pycparser=3.0=pyhcf101f3_0
        pyparsing=3.3.2=pyhcf101f3_0
        pyproj=3.7.1=py310h71d0299_1
        pyshp=3.1.6=pyhcf101f3_0
        pysocks=1.7.1=pyha55dd90_7
        python-dateutil=2.9.0.post0=pyhe01879c_2
        python-fastjsonschema=2.22.2=pyhcf101f3_0
        python-gil=3.10.21=hd8ed1ab_0
        python-xxhash=3.6.0=py310hf3bd8b6_1
        python=3.10.22=h267e890_0_cpython
        python_abi=3.10=9_cp310
        pyyaml=6.0.3=py310h3406613_1
        qhull=2020.2=h434a139_5
        readline=8.3=hd6e31c0_1
        referencing=0.37.0=pyhcf101f3_0
        requests=2.34.2=pyhcf101f3_0
        rpds-py=0.30.0=py310hd8f68c5_0
        scipy=1.15.2=py310h1d65ade_0
        setuptools=84.0.0=pyh332efcf_0
        shapely=2.1.2=py310hc8bbb35_2
        six=1.17.0=pyhe01879c_1
        snappy=1.2.2=h34e00bb_2
        sqlite=3.32.3=hcee41ef_1
        tk=8.6.13=noxft_h1df4ec4_4
        toolz=1.1.0=pyhd8ed1ab_1
        traitlets=5.16.1=pyhcf101f3_0
        typing_extensions=4.16.0=pyhcf101f3_0
        tzdata=2026c=h151e31d_0
        udunits2=2.2.28=h40f5838_3
        unicodedata2=17.0.1=py310h7c4b9e2_0
        urllib3=2.5.0=pyhd8ed1ab_0
        wheel=0.48.0=pyhd8ed1ab_0
        xorg-libx11=1.8.13=he1eb515_1
        xorg-libxau=1.0.12=h7cc23a3_2
        xorg-libxdmcp=1.1.5=h7cc23a3_2
        xorg-libxext=1.3.7=h7cc23a3_1
        xorg-libxfixes=6.0.2=h7cc23a3_1
        xorg-libxi=1.8.3=h7cc23a3_1
        xorg-libxxf86vm=1.1.7=hb03c661_0
        xxhash=0.8.3=hec8ed23_1
        yaml=0.2.5=hebe6cf0_3
        zipp=4.1.0=pyhcf101f3_0
        zlib-ng=2.3.3=hce19668_1
        zlib=1.3.2=h25fd6f3_3
        zstandard=0.25.0=py310h83e8816_3
        zstd=1.5.7=hb78ec9c_7
  - match:
      "instance_id": [
        "sphinx-doc__sphinx-10614", "sphinx-doc__sphinx-11510",
       ]
    set:
      "select-conda": |
        # for x86_64
        _openmp_mutex=4.5=20_gnu
        adwaita-icon-theme=51.0=unix_0
        at-spi2-atk=2.38.0=h0630a04_3
        at-spi2-core=2.40.3=h0630a04_0
        atk-1.0=2.38.0=h04ea711_2
        bzip2=1.0.8=hda65f42_10
        ca-certificates=2026.10.18=hbd8a1cb_0
        cairo=1.18.6=h3c89d7e_0
        dbus=1.16.2=he8c428d_2
        epoxy=1.5.10=hb03c661_2
        font-ttf-dejavu-sans-mono=2.37=hab24e00_0
        font-ttf-inconsolata=3.000=h77eed37_0
        font-ttf-source-code-pro=2.038=h77eed37_0
        font-ttf-ubuntu=0.83=h77eed37_3
        fontconfig=2.18.3=h4db4eae_1
        fonts-conda-ecosystem=1=0
        fonts-conda-forge=1=hc364b38_1
        freetype=2.14.3=ha770c72_2
        fribidi=1.0.17=h7cc23a3_0
        gdk-pixbuf=2.44.8=h68053f1_2
        glib-tools=2.90.0=h3d503d9_0
        graphite2=1.3.15=h54a6638_1
        graphviz=14.1.2=h8b86629_0
        gtk3=3.24.52=ha5ea40c_0
        gts=0.7.6=h977cf35_4
        harfbuzz=14.6.0=ha770c72_2
        hicolor-icon-theme=0.17=ha770c72_3
        icu=78.3=py310h44b86e0_2
        keyutils=1.6.3=h7cc23a3_1
        krb5=1.22.2=hbc21106_2
        ld_impl_linux-64=2.46.1=default_hbd61a6d_103
        lerc=4.2.0=hdb68285_0
        libcups=2.3.3=h7a8fb5f_6
        libdeflate=1.25=hd45a770_1
        libdrm=2.4.129=h7cc23a3_0
        libedit=3.1.20260512=pl5321h373387f_0
        libegl-devel=1.7.0=ha4b6fd6_5
        libegl=1.7.0=ha4b6fd6_5
        libexpat=2.8.5=hd2095e1_0
        libffi=3.7.0=h81df57d_1
        libfreetype6=2.14.3=h5e6c136_2
        libfreetype=2.14.3=ha770c72_2
        libgcc-ng=16.2.0=h69a702a_7
        libgcc=16.2.0=ha9f2e26_7
        libgd=2.3.3=h5fbf134_12
        libgl-devel=1.7.0=ha4b6fd6_5
        libgl=1.7.0=ha4b6fd6_5
        libglib=2.90.0=h569388d_0
        libglvnd=1.7.0=ha4b6fd6_5
        libglx-devel=1.7.0=ha4b6fd6_5
        libglx=1.7.0=ha4b6fd6_5
        libgomp=16.2.0=he0feb66_7
        libharfbuzz-devel=14.6.0=h23af247_2
        libharfbuzz=14.6.0=h23af247_2
        libiconv=1.18=h0cb94f2_3
        libjpeg-turbo=3.2.0=hb03c661_1
        liblzma=5.8.3=hb03c661_1
        libnsl=2.0.1=hb9d3cd8_1
        libpango-devel=1.58.2=h317d9d0_3
        libpango=1.58.2=hce4e988_3
        libpciaccess=0.19=hb03c661_1
        libpng=1.6.59=h922cc85_0
        librsvg=2.62.4=ha427ee3_0
        libsqlite=3.54.1=h13e7031_0
        libstdcxx-ng=16.2.0=hdf11a46_7
        libstdcxx=16.2.0=h934c35e_7
        libtiff=4.7.2=hcc2c06a_1
        libuuid=2.42.4=hcfc3c73_0
        libwebp-base=1.6.0=hd42ef1d_1
        libxcb=1.17.0=hb83e432_2
        libxcrypt=4.4.38=h280c20c_0
        libxkbcommon=1.13.2=h51789e4_1
        libxml2-16=2.15.4=hf3af7cc_1
        libxml2=2.15.4=h7df9aa5_1
        libzlib=1.3.2=h25fd6f3_3
        ncurses=6.6=hdb14827_1
        openssl=3.6.5=h781a0a9_0
        pango=1.58.2=h2f58602_3
        pcre2=10.47=h8b3dc9c_1
        pip=25.2=pyh8b19718_0
        pixman=0.46.4=h54a6638_3
        pthread-stubs=0.4=h7cc23a3_1004
        python=3.9.23=hc30ae73_0_cpython
        readline=8.3=hd6e31c0_1
        setuptools=80.9.0=pyhff2d567_0
        tk=8.6.13=noxft_h1df4ec4_4
        tzdata=2026c=h151e31d_0
        wayland=1.26.0=hc1c935e_2
        wheel=0.45.1=pyhd8ed1ab_1
        xkeyboard-config=2.48=h280c20c_0
        xorg-libice=1.1.2=h280c20c_0
        xorg-libsm=1.2.6=h0d788c3_1
        xorg-libx11=1.8.13=he1eb515_1
        xorg-libxau=1.0.12=h7cc23a3_2
        xorg-libxcomposite=0.4.7=hb03c661_0
        xorg-libxcursor=1.2.3=hb9d3cd8_0
        xorg-libxdamage=1.1.6=hb9d3cd8_0
        xorg-libxdmcp=1.1.5=h7cc23a3_2
        xorg-libxext=1.3.7=h7cc23a3_1
        xorg-libxfixes=6.0.2=h7cc23a3_1
        xorg-libxi=1.8.3=h7cc23a3_1
        xorg-libxinerama=1.1.6=hecca717_0
        xorg-libxrandr=1.5.5=h7cc23a3_1
        xorg-libxrender=0.9.12=hb03c661_1
        xorg-libxtst=1.2.6=h7cc23a3_0
        xorg-libxxf86vm=1.1.7=hb03c661_0
        xorg-xorgproto=2025.1=hebe6cf0_3
        zstd=1.5.7=hb78ec9c_7
