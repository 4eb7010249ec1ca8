// What is said of a key that nothing reads. The patterns are tried on relaxed keys: lower case, with no hyphens
// or underscores.

/** Keys whose purpose is met without them, or that tune parts of Spring that leave no trace in behaviour. */
export const NEEDLESS = [
  /^spring\.cloud\.gateway\..*\b(metrics\.|observability\.|actuator\.|wiretap$|failonroutedefinitionerror$|streamingmediatypes)/,
  /^resilience4j\..*\.(registerhealthindicator|allowhealthindicatortofail|eventconsumerbuffersize|cancelrunningfuture|automatictransition\w+)$/,
  /^zuul\.(usefilter|decodeurl|forceoriginalquerystringencoding|setcontentlength|initialstreambuffersize|tracerequestbody)$/,
  /^zuul\.ratelimit\.(pre|post)filterorder$/,
  /^(zuul\.)?ribbon\.(eagerload\.\w+|(okhttp|restclient|httpclient|http\.client)\.enabled)$/,
  /ribbon\.(serverlistrefreshinterval|serverweighttasktimerinterval|gzippayload)$/,
  /^hystrix\.(sharesecuritycontext|stream\.|config\.stream\.|dashboard\.|metrics\.)/,
  /^hystrix\.command\..*\.(interrupton\w+|request(cache|log)\.enabled|metrics\.(rollingpercentile|healthsnapshot)\.\w+|numbuckets)$/,
  /^eureka\.client\.(healthcheck\.enabled|(initial)?instanceinforeplicationintervalseconds|eurekaserviceurlpollintervalseconds)$/,
  /^eureka\.client\.(filteronlyupinstances|prefersamezoneeureka|ondemandupdatestatuschange|gzipcontent|refresh\.enable|tls\..*)$/,
  /^eureka\.client\.(\w+executor\w+|should(unregisteronshutdown|enforceregistrationatinit)|eurekaserver(connecttimeoutseconds|totalconnections\w*))$/,
  /^eureka\.instance\.(instanceenabledonit|nonsecureportenabled)$/,
  /^eureka\.server\.(\w*responsecache\w*|evictionintervaltimerinms|waittimeinmswhensyncempty|registrysync\w+|renewalthresholdupdateintervalms)$/,
  /^eureka\.server\.(expectedclientrenewalintervalseconds|deltaretentiontimerintervalinms|peereureka\w+|enablereplicatedrequestcompression)$/,
  /^sidecar\.homepageuri$/,
  /^eureka\.(dashboard\.|environment$|datacenter$|client\.(logdeltadiff|order|(en|de)codername|webclient\.enabled)$)/,
  /^server\.(error\.(?!path)|(servlet\.)?(session|jsp|encoding|contextparameters)\.|compression\.(?!enabled)|shutdown$)/,
  /^server\.(servlet\.(applicationdisplayname|registerdefaultservlet)|displayname)$/,
  /^spring\.cloud\.bootstrap\.enabled$/,
  /^server\.ssl\.(?!keyalias)/,
  /^spring\.cloud\.config\.(allowoverride|override\w+|sendstate|requestconnecttimeout|failfast)$/,
  /^server\.\w+\.(accesslog\.(?!enabled)|threads\.|\w*threads$|(buffer\w+|directbuffers|acceptors|selectors)$)/,
  /^server\.tomcat\.(basedir|uriencoding|relaxed\w+|resource\..*|mbeanregistry\.enabled|processorcache|backgroundprocessordelay|additionaltldskippatterns)$/,
  /^spring\.(servlet|http)\.multipart\.(?!max)/,
  /^spring\.cloud\.(compatibilityverifier|features|httpclientfactories|hypermedia|refresh|util|stream|function|circuitbreaker)\./,
  /^spring\.cloud\.(discovery\.client\.\w+indicator|loadbalancer\.cache|inetutils\.timeoutseconds|client)\b/,
];

/** Keys of the gateway's libraries that change nothing here, each with the reason. */
export const NO_EFFECT: readonly (readonly [RegExp, string])[] = [
  [
    /^spring\.cloud\.gateway\..*httpclient\.ssl\./,
    'certificates are always checked; see `tls` under waypost.services',
  ],
  [/^spring\.cloud\.gateway\..*httpclient\.pool\./, 'see `connections` under waypost.services'],
  [/^spring\.cloud\.gateway\..*httpclient\.proxy\./, 'no outgoing proxy is used'],
  [
    /^spring\.cloud\.gateway\..*\bxforwarded\./,
    'all of these headers are sent, or none; see waypost.gateway.ignoredHeaders',
  ],
  [
    /^resilience4j\./,
    'a route takes only the window, the least calls, the failure rate, the time open and the time limit',
  ],
  [
    /^ribbon\.((nfloadbalancer\w*|niws\w+)classname|deploymentcontextbasedvipaddresses)$/,
    'Spring reads it only for one service, as SERVICE.ribbon.KEY',
  ],
  [
    /^hystrix\.command\.default\.execution\.isolation\.strategy$/,
    'Zuul overrides it with zuul.ribbonIsolationStrategy',
  ],
  [
    /^hystrix\.command\.default\.execution\.isolation\.semaphore\.maxconcurrentrequests$/,
    'Zuul overrides it with zuul.semaphore.maxSemaphores',
  ],
  [
    /^hystrix\.(threadpool\.[^.]+\.(coresize|maximumsize|maxqueuesize|queuesize\w+|allowmax\w+|keepalive\w+|metrics\..*)|command\.[^.]+\.threadpoolkeyoverride)$/,
    'no route runs in that thread pool',
  ],
  [/^hystrix\.(collapser\.|command\.[^.]*#)/, 'it is for commands in Java code, not for routes'],
  [/^hystrix\.command\.[^.]+\.fallback\./, 'fallbacks are set in waypost.gateway.fallbacks'],
  [
    /(^zuul\.host|ribbon)\.maxtotal(http)?connections$/,
    'connections are limited for each instance, not in total',
  ],
  [
    /^zuul\.host\.(connectionrequesttimeoutmillis|timetolive|timeunit)$/,
    'see `connections` and `timeout` under waypost.services',
  ],
  [
    /^zuul\.sslhostnamevalidationenabled$/,
    'certificates are always checked; see `tls` under waypost.services',
  ],
  [/^zuul\.ignoresecurityheaders$/, 'list such headers in zuul.ignoredHeaders'],
  [/^zuul\.ratelimit\.denyrequest\.responsestatuscode$/, 'a denied address always gets 403'],
  [/ribbon\.followredirects$/, 'redirects are always passed to the caller'],
  [
    /ribbon\.(useipaddrforserver|secureports|(secure)?port|forceclientportconfiguration)$/,
    'an instance is called at the host and port that it registered',
  ],
  [/ribbon\.serverlistsubsetfilter\./, 'only `size` is used, and only with that filter class'],
  [
    /^eureka\.instance\.(\w+url(path)?|(secure)?virtualhostname|initialstatus)$/,
    'the gateway registers only its name, address and metadata',
  ],
  [/^eureka\.client\.serviceurl\.(?!defaultzone$)/, 'it names no zone of eureka.client.availabilityZones'],
  [
    /^eureka\.(serviceurl\.|(name|port|vipaddress|region|shouldusedns|prefersamezone|registration\.enabled|shouldfetchregistry)$)/,
    'it belongs in Netflix’s eureka-client.properties, and Spring reads only eureka.client.* and eureka.instance.*, such as eureka.client.serviceUrl.defaultZone',
  ],
  [
    /^eureka\.client\.(usednsforfetchingserviceurls|eurekaserver(dnsname|port|urlcontext))$/,
    'registries are not looked up in DNS; list them in eureka.client.serviceUrl.defaultZone',
  ],
  [/(^eureka\.client|ribbon)\.proxy\w+$/, 'no outgoing proxy is used'],
  [
    /(^eureka\.client\.(fetchremoteregionsregistry|registryrefreshsinglevipaddress)|ribbon\.targetregion)$/,
    'the whole list of one region is fetched',
  ],
  [
    /ribbon\.((key|trust)store\w*|isclientauthrequired|ishostnamevalidationrequired)$/,
    'Java key stores cannot be used; see `tls` under waypost.services',
  ],
  [/^zoneawareniwsdiscoveryloadbalancer\./, 'zones are chosen by `zone` under waypost.services'],
];

/**
 * Spring's own keys that bear on routing, discovery or a limit. The last rows take whole families, so that a
 * key which a later Spring adds is named too.
 */
export const NOT_HONOURED: readonly (readonly [RegExp, string])[] = [
  [
    /^spring\.(servlet|http)\.multipart\.max|^server\.(\w+\.)?max(http(form)?post|swallow)size$/,
    'uploads stream through at any size; waypost.gateway.maxBodySize limits every body',
  ],
  [
    /^(spring\.mvc\.servlet\.|server\.servlet\.?)path$/,
    'routes are served without this path; put it in waypost.gateway.contextPath',
  ],
  [
    /^(server\.)?error\.path$/,
    'the path that is never proxied is /error; add this one to zuul.ignoredPatterns',
  ],
  [/^server\.ssl\.keyalias$/, 'the first key in the store is used'],
  [/^server\.compression\.enabled$/, 'it is not supported'],
  [/^management\.(server\.)?(address|ssl\.|(servlet\.)?contextpath|basepath)/, 'see waypost.gateway.admin'],
  [
    /^spring\.(config\.(name|(additional)?location)$|cloud\.bootstrap\.(?!enabled))/,
    'other files are read only through spring.config.import',
  ],
  [
    /^spring\.cloud\.(consul|zookeeper|nacos|kubernetes|etcd|cloudfoundry|vault)\./,
    'instances come only from a Eureka or Waypost registry or from listOfServers, and settings only from files and a Config server',
  ],
  [/^spring\.cloud\.discovery\.client\.simple\./, 'list fixed instances in SERVICE.ribbon.listOfServers'],
  [
    /^spring\.cloud\.loadbalancer\./,
    'calls follow Ribbon’s keys in a Zuul file, and otherwise waypost.services',
  ],
  [
    /^spring\.cloud\.inetutils\./,
    'the address that reaches the registry is registered; choose another with eureka.instance.hostname',
  ],
  [/^spring\.cloud\.bus\./, 'settings are read again when a file changes, on SIGHUP and on POST /refresh'],
  [/^spring\.cloud\.config\.(retry\.|maxattempts)/, 'a Config server is asked once for each start or reload'],
  [
    /^spring\.cloud\.config\.(name|profile|label|username|password|token)$/,
    'no Config server is asked until spring.cloud.config.uri or spring.config.import names one',
  ],
  [/^spring\.cloud\.config\./, 'the Config server is asked at its URL, with the system’s certificates'],
  [/^server\./, 'it tunes Spring’s web server; see waypost.gateway.limits for the bounds that apply'],
  [/^spring\.cloud\./, 'that part of Spring Cloud does not run here'],
];
