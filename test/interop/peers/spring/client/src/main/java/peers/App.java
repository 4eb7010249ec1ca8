package peers;

import java.util.List;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.client.loadbalancer.LoadBalanced;
import org.springframework.context.annotation.Bean;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.PathVariable;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.client.RestClient;

@SpringBootApplication
public class App {
  public static void main(String[] args) {
    SpringApplication.run(App.class, args);
  }

  @Bean
  @LoadBalanced
  RestClient.Builder loadBalanced() {
    return RestClient.builder();
  }

  @RestController
  static class Routes {
    private final DiscoveryClient discovery;
    private final RestClient http;

    Routes(DiscoveryClient discovery, @LoadBalanced RestClient.Builder http) {
      this.discovery = discovery;
      this.http = http.build();
    }

    @GetMapping("/hello")
    String hello() {
      return "hello from spring";
    }

    /** The ids of the instances that this app can see. */
    @GetMapping("/instances/{service}")
    List<String> instances(@PathVariable String service) {
      return discovery.getInstances(service).stream().map(instance -> instance.getInstanceId()).toList();
    }

    /** Calls a service by name, through Spring Cloud LoadBalancer. */
    @GetMapping("/call/{service}")
    String call(@PathVariable String service) {
      return http.get().uri("http://" + service + "/hello").retrieve().body(String.class);
    }
  }
}
