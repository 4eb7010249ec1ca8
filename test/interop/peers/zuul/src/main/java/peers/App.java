package peers;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cloud.netflix.zuul.EnableZuulProxy;

@SpringBootApplication
@EnableZuulProxy
public class App {
  public static void main(String[] args) {
    SpringApplication.run(App.class, args);
    // This Spring does not know the property yet.
    if (System.getProperty("spring.context.exit") != null) System.exit(0);
  }
}
